"""Runs the Logic's operations one after another, with progress, Cancel, and the questions that they raise."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from autovoi.core.errors import AlreadyExists, Cancelled, InputError, SeveralSeries
from AutoVOISeedingLib.dependencies import PackagesWouldChange
from AutoVOISeedingLib.jobs import Job
from AutoVOISeedingLib.logic import EditsWouldBeLost, Logic
from AutoVOISeedingLib.nodes.views import pause_rendering, rendering_paused, resume_rendering
from AutoVOISeedingLib.panel.controls import single_shot
from AutoVOISeedingLib.panel.status import StatusStrip

# Sliders, drags and clicks repeat these, and only the last matters.
_LATEST_ONLY = ("findVois", "reconstruct", "takeEdits", "takeTractMoves", "showReceptionPlanes", "showSeeds", "restore")
_LONGEST_HOLD_SECONDS = 1.5  # after which views that do not follow would seem to hang
_LAYOUT_TURNS, _TURN_MS = 10, 5  # of the event loop, in which views take their sizes after a change of module or layout
Keywords = Mapping[str, Any]
"""Of a call of the Logic."""


@dataclass(frozen=True)
class _Request:
    operation: Callable[..., Any]
    arguments: tuple[Any, ...]
    keywords: Keywords
    then: Callable[[Any], Any] | None = None


class Runner:
    def __init__(self, logic: Logic, status: StatusStrip, finished: Callable[[], None]) -> None:
        self._logic, self._status, self._finished = logic, status, finished
        self._queue: deque[_Request] = deque()
        self._running: tuple[Job, _Request] | None = None
        self._cancelling: Job | None = None
        self._asking = False
        self.holding, self._holdTimer = False, single_shot(self._holdOn)
        self._heldTurns, self._heldUntil = 0, 0.0
        self._timer = qt.QTimer()
        self._timer.connect("timeout()", self._tick)
        status.ui.cancel.connect("clicked(bool)", lambda *_checked: self.cancel())
        status.showProgress(None, False)

    @property
    def busy(self) -> bool:
        return self._running is not None or bool(self._queue) or self._asking

    def ensurePackages(self, **extras: bool) -> bool:
        """Queue the installation of what is missing, if the user agrees. Returns whether work may go on.

        `extras` are the keywords of the Logic's `missingPackages`.
        """
        missing = self._logic.missingPackages(**extras)
        requests = [*self._queue, *(self._running or ())[1:]]
        if not missing or any(request.operation == self._logic.installPackages for request in requests):
            return True
        question = _("AutoVOISeeding needs these Python packages: {packages}. Download and install them now?")
        if not self._confirm(question.format(packages=", ".join(missing))):
            self._status.complain(_("Nothing was installed, so this step cannot run."))
            return False
        self._queue.append(_Request(self._logic.installPackages, (), extras))
        self._timer.start(0)
        return True

    def start(
        self, operation: Callable[..., Any], *arguments: Any, then: Callable[[Any], Any] | None = None, **keywords: Any
    ) -> None:
        """Queue an operation of the Logic. `then` gets its result."""
        if not self.ensurePackages():
            return
        if self._queue and self._queue[-1].operation == operation and operation.__name__ in _LATEST_ONLY:
            keywords = {**self._queue.pop().keywords, **keywords}
        self._queue.append(_Request(operation, arguments, keywords, then))
        self._timer.start(0)

    def renderOnce(self, seconds: float = _LONGEST_HOLD_SECONDS) -> None:
        """Let the views wait for their new sizes, and up to `seconds` for all that is queued."""
        if not self.holding:
            self.holding = True
            pause_rendering()
        self._heldTurns, self._heldUntil = 0, time.monotonic() + seconds
        self._holdTimer.start(_TURN_MS)

    def _holdOn(self) -> None:
        self._heldTurns += 1
        is_working = self.busy and time.monotonic() < self._heldUntil
        if is_working or self._heldTurns < _LAYOUT_TURNS:
            self._holdTimer.start(_TURN_MS)
        else:
            self._release()

    def _release(self) -> None:
        self._holdTimer.stop()
        if self.holding:
            self.holding = False
            resume_rendering()

    def interrupt(self, operation: Callable[..., Any]) -> None:
        """Drop `operation` without a word if it is running, because its result is about to be outdated."""
        if self._running is not None and self._running[1].operation == operation and self._logic.isSettled():
            self._running[0].cancel()
            self._running = None

    def cancel(self) -> None:
        """The running job stops at its next poll or, if it is changing the scene, when that change is complete."""
        self._queue.clear()
        self._cancelling = self._running[0] if self._running else None

    def drop(self) -> None:
        """Cancel everything without a word, because its scan or its scene has gone."""
        self._queue.clear()
        if self._running is not None:
            self._running[0].cancel()
        self._running = None
        self._timer.stop()
        self._release()
        self._status.showProgress(None, False)

    def _ask(self, dialog: Callable[[], Any]) -> Any:
        self._asking = True  # the dialog's own event loop goes on firing the timer
        try:
            return dialog()
        finally:
            self._asking = False

    def _confirm(self, question: str) -> bool:
        return self._ask(lambda: slicer.util.confirmOkCancelDisplay(question))

    def _tick(self) -> None:
        if self._asking:
            return
        if self._running is None and self._queue:
            request = self._queue.popleft()
            try:
                self._running = request.operation(*request.arguments, wait=False, **request.keywords), request
            except InputError as error:  # a script's job is running
                self._status.complain(str(error))
        if self._running is not None:
            self._poll(*self._running)
        if not self.busy:
            self._timer.stop()
        self._status.showProgress(self._running[0] if self._running else None, self.busy)

    def _repeat(self, request: _Request, **keywords: Any) -> None:
        self._queue.appendleft(replace(request, keywords={**request.keywords, **keywords}))

    def _offer(self, request: _Request, question: str, keyword: str) -> None:
        """Ask whether to repeat `request` with a permission."""
        if self._confirm(question):
            self._repeat(request, **{keyword: True})
        else:
            self._queue.clear()

    def _chooseSeries(self, request: _Request, titles: list[str]) -> None:
        # Cancel returns the item that the dialog started with, so that one is no series.
        items, window = [_("Choose a series"), *titles], slicer.util.mainWindow()
        title = self._ask(lambda: qt.QInputDialog.getItem(window, _("DICOM series"), _("Series:"), items, 0, False))
        if title in titles:
            self._repeat(request, series=title.split(" (")[0])

    def _poll(self, job: Job, request: _Request) -> None:
        try:
            with rendering_paused():  # the job's last change and all that follows from it are rendered once
                if job is self._cancelling and self._logic.isSettled():
                    job.cancel()
                if not job.poll():
                    return
                self._running = None
                result = job.result()
                if request.then is not None:
                    request.then(result)
                self._finished()
                return
        except Cancelled:
            self._queue.clear()
            self._status.tell(_("Cancelled."))
        except EditsWouldBeLost as error:
            self._offer(request, f"{error} {_('Go ahead?')}", "discardEdits")
        except AlreadyExists:
            self._offer(request, _("Earlier results are in that folder. Replace them?"), "overwrite")
        except PackagesWouldChange as error:
            self._offer(request, f"{error} {_('Go ahead?')}", "allowChanges")
        except SeveralSeries as error:
            self._chooseSeries(request, error.titles)
        except InputError as error:
            self._queue.clear()
            self._status.complain(str(error))
        except Exception as error:
            self._queue.clear()
            logging.getLogger(__name__).exception("AutoVOISeeding failed")
            message = _("Something unexpected went wrong ({error}). The Python console has the details.")
            self._status.complain(message.format(error=f"{type(error).__name__}: {error}"))
        self._finished()
