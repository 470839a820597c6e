"""The Logic's base: the input, the parameters, and the state that every operation reads and replaces."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

import autovoi
from autovoi.core.errors import Cancelled, InputError
from autovoi.core.findings import Severity, sentences
from autovoi.core.parameters import Settings
from autovoi.core.regions import Rule
from autovoi.core.work import Progress, Work
from AutoVOISeedingLib import dependencies
from AutoVOISeedingLib.jobs import Job, Steps, operation
from AutoVOISeedingLib.lazy import engine, load_engine
from AutoVOISeedingLib.nodes import regions, segments, views, volumes
from AutoVOISeedingLib.nodes.registry import Registry

if TYPE_CHECKING:
    from autovoi.analysis import Analysis
    from AutoVOISeedingLib.state import State

_UNDO_DEPTH = 30
_DIFFUSION_NODES = ("vtkMRMLDiffusionTensorVolumeNode", "vtkMRMLDiffusionWeightedVolumeNode")


class EditsWouldBeLost(InputError):
    """The call would replace edited VOIs. Repeat it with `discardEdits=True` to go ahead."""


@dataclass(frozen=True)
class Result:
    """The nodes of the current results; None or empty where there are none yet."""

    colorFA: Any
    labelMap: Any
    colorTable: Any
    segmentation: Any
    table: Any
    bundles: dict[str, Any]
    tracts: dict[str, Any]
    tractTable: Any
    folder: int
    warnings: list[str]


def _same(a: list[float], b: list[float]) -> bool:
    return len(a) == len(b) and bool(np.allclose(a, b, rtol=0, atol=1e-3))


class SessionLogic:
    def __init__(self, scene: Any) -> None:
        self.threads: int | None = None
        self.changed: Callable[[], None] = lambda: None
        """Called when results or parameters change, so that a panel follows a script."""
        self.updatingNodes = False
        self._nodes = Registry(scene)
        self._job: Job | None = None
        self._closes = 0
        self._forget()
        self._observer = scene.AddObserver(scene.StartCloseEvent, self._onClose)

    def _forget(self) -> None:
        self._state: State | None = None
        self._saved = ""  # the text of `_state`; another in the parameter node means that a scene was loaded
        self._tried = ""
        self._madeWith = ""  # the parameters when `_state` was committed
        self._undo: list[tuple[State, str]] = []
        self._scan: tuple[Any, Analysis, list[float]] | None = None
        self._painting: Any = None

    def _onClose(self, *_event: Any) -> None:
        self._closes += 1
        self._nodes.shapes.clear()
        self._forget()

    # Running operations

    def _start(self, steps: Steps[Any]) -> Job:
        if self._job is not None and not self._job.done:
            raise InputError(_("Another step is still running. Wait for it, or cancel it."))
        closes = self._closes

        def check() -> None:
            if closes != self._closes or (self._reading is not None and self._nodes.get("Input") is not self._reading):
                raise Cancelled

        def all_or_nothing() -> Steps[Any]:
            settings = self._nodes.text("Settings")
            try:
                return (yield from steps)
            except BaseException:  # the parameters of a step that did not finish must not linger
                if closes == self._closes and self._nodes.text("Settings") != settings:
                    self._nodes.set_text("Settings", settings)
                raise

        self._reading: Any = None  # the input, once the operation depends on it
        self._job = Job(all_or_nothing(), check)
        return self._job

    def _work(self, progress: Progress) -> Work:
        return Work(self.threads, progress)

    def _engine(self) -> Steps[None]:
        self._nodes.check_version()
        if missing := dependencies.missing():
            message = _("AutoVOISeeding needs {packages}. Install them with the panel, or with installPackages().")
            raise InputError(message.format(packages=", ".join(missing)))
        yield lambda progress: load_engine()

    def _dti(self) -> Steps[tuple["Analysis", list[float]]]:
        """The input as the engine's scan, made again only when the node, the mask or the correction changed."""
        node, mask, fix = self._nodes.get("Input"), self._nodes.get("Mask"), bool(self._nodes.text("FixGradients"))
        if node is None:
            raise InputError(_("There is no input. Choose a DTI or DWI volume, or import a scan."))
        self._reading = node
        yield from self._engine()
        region = mask and regions.region_of(mask, node)
        key = (
            node.GetID(),
            node.GetImageData() and node.GetImageData().GetMTime(),
            fix,
            region and region.cells.tobytes(),
        )
        matrices = [
            volumes.matrix_of(getter).tobytes() for getter in (node.GetIJKToRASMatrix, node.GetMeasurementFrameMatrix)
        ]
        table = node.IsA(_DIFFUSION_NODES[1]) and (
            node.GetDiffusionGradients().GetMTime(),
            node.GetBValues().GetMTime(),
        )
        key += (*matrices, table, region and region.grid.affine.tobytes())
        if self._scan is None or self._scan[0] != key:
            copy = engine.scans.ScanCopy.of(node, mask, fix)
            signature = yield lambda progress: copy.signature()
            known = self._state is not None and _same(self._state.signature, signature)
            dti = (
                self._state.analysis
                if self._state is not None and known
                else (yield lambda progress: copy.build(self._work(progress)))
            )
            self._scan = key, dti, signature
        return self._scan[1:]

    def _current(self, *, anew: bool = False, discardEdits: bool = False) -> Steps["State"]:
        """The state, with all that the user has painted and dragged since. With `anew`, another scan starts afresh."""
        dti, signature = yield from self._dti()
        if (text := self._nodes.text("State")) != self._saved:
            self._state, self._saved, self._undo = None, "", []
            content = engine.state.parsed(text) if text else None
            if content and _same(content["signature"], signature):
                node = self._nodes.get("VoiSegmentation")
                found = engine.outputs.read_vois(node, dti.grid) if node else []
                self._state = engine.state.restored(
                    content, dti, found, lambda key: engine.fibres.read_fibres(self._fibreNode(key))
                )
                self._saved, self._painting, self._madeWith = text, None, self._nodes.text("Settings")
        if self._state is not None and self._state.analysis is dti:
            self._nodes.follow_input()
            yield from self._takeEdits(self._state)
            return self._state
        if text and not anew:
            raise InputError(
                _("The input, its mask or its correction changed since these results were made. Run again.")
            )
        if text and not discardEdits and engine.state.parsed(text).get("vois", {}).get("edited"):
            raise EditsWouldBeLost(_("The VOIs of the earlier input were edited, and a new run replaces them."))
        return engine.state.State(dti, signature)

    def _commit(self, state: "State", *, undoable: bool = True) -> Steps["State"]:
        """Make `state` the current one. The scene changes in one go, after the last chance to cancel."""
        unshown = engine.outputs.unshown(self._nodes, state, self._state)

        def prepare(progress: Progress) -> tuple[dict[str, Any], str]:
            work = self._work(progress)
            with work.stage("Drawing"):
                tensors = engine.fibres.boxed_tensors(state.dti)
                made = work.map(
                    lambda bundle: engine.fibres.polydata_of(bundle, state.dti, tensors), list(unshown.values())
                )
            return dict(zip(unshown, made, strict=True)), engine.state.to_text(state)

        polydata, text = yield prepare
        before, painting = self._state, segments.stamp(self._nodes.get("VoiSegmentation"))
        with self._updating():
            engine.outputs.show(self._nodes, state, before, polydata)
        if before is None or before.dti is not state.dti:
            self._undo = []
        elif undoable:
            self._undo = [*self._undo[1 - _UNDO_DEPTH :], (before, self._madeWith)]
        self._state, self._saved = state, text
        # What was painted while the step ran is still to be taken over, unless the segments were just rewritten.
        if painting != (written := segments.stamp(self._nodes.get("VoiSegmentation"))):
            self._painting = written
        self._madeWith = self._nodes.text("Settings")
        self._nodes.set_text("State", text)
        with self._updating():
            self._shown(state)
        return state

    @contextmanager
    def _updating(self) -> Iterator[None]:
        """Lets observers tell the Logic's own changes to nodes from the user's."""
        self.updatingNodes = True
        try:
            yield
        finally:
            self.updatingNodes = False
            self.changed()

    def _shown(self, state: "State") -> None:
        """Called after each commit, to bring what is only displayed up to date."""

    def _dragged(self, state: "State") -> "State":
        """`state` with reception planes where the user has dragged them."""
        return state

    def _takeEdits(self, state: "State") -> Steps[None]:
        """Take over what was done to the nodes themselves: painting, dragging, and deleting a rule's node."""
        edited, node = state, self._nodes.get("VoiSegmentation")
        if state.vois is not None and node and segments.stamp(node) != self._painting:
            vois = engine.outputs.with_painting(state.vois, engine.outputs.read_vois(node, state.dti.grid))
            self._painting = segments.stamp(node) if vois is state.vois else None
            edited = state if vois is state.vois else state.with_vois(vois)
        edited = self._dragged(edited)
        for voi in edited.vois or ():
            rules, links = [], []
            for rule, link in zip(voi.rules, edited.links.get(voi.id, ()), strict=True):
                source = self._nodes.get(link[0])
                if source and not (link[1] and not source.GetSegmentation().GetSegment(link[1])):
                    region = regions.read_shape(self._nodes, *link)
                    rules.append(rule if regions.same_region(rule.region, region) else Rule(rule.operator, region))
                    links.append(link)
            if tuple(rules) != voi.rules and edited.vois is not None:
                edited = replace(edited, links=edited.links | {voi.id: tuple(links)}).with_vois(
                    edited.vois.with_rules(voi, rules)
                )
        if edited is not state:
            yield from self._commit(edited)

    def _fibreNode(self, key: int | str) -> Any:
        return self._nodes.get(engine.outputs.fibre_role(key))

    def _compute(self, function: Callable[[Work], Any]) -> Steps[Any]:
        return (yield lambda progress: function(self._work(progress)))

    # Packages, input and parameters

    def missingPackages(self, *, dicom: bool = False) -> list[str]:
        """The pip requirements that are not installed yet; with `dicom`, for importing DICOM too."""
        return dependencies.missing(dicom)

    @operation
    def installPackages(self, *, dicom: bool = False) -> Steps[None]:
        """Install `missingPackages` without upgrading anything that Slicer bundles."""
        if missing := dependencies.missing(dicom):
            yield lambda progress: dependencies.install(missing, progress)

    def setInput(self, volume: Any, mask: Any = None) -> None:
        """Choose the DTI or DWI node, and a label map or segmentation as its brain mask, or None for automatic."""
        if volume is not None and not any(hasattr(volume, "IsA") and volume.IsA(name) for name in _DIFFUSION_NODES):
            raise InputError(
                _("The input is not a DTI or DWI volume. Import the scan's files with importScan instead.")
            )
        if volume is not self._nodes.get("Input"):
            self._nodes.set_text("FixGradients", "")
        self._nodes.set("Input", volume)
        self._nodes.set("Mask", mask)
        if volume is not None:
            volumes.keep_measurement_frame(volume)

    def input(self) -> tuple[Any, Any]:
        """The input node and its mask node."""
        return self._nodes.get("Input"), self._nodes.get("Mask")

    def showInput(self) -> None:
        """Put the input in the slice views."""
        views.show_in_slices(self._nodes.scene, self._nodes.get("Input"))

    def _import(self, path: Callable[[Work], Path], name: str, options: dict[str, Any]) -> Steps[Any]:
        yield from self._engine()
        dti = yield lambda progress: autovoi.load(
            path(self._work(progress)), threads=self.threads, progress=progress, **options
        )
        node = engine.scans.add_tensor_node(self._nodes.scene, dti, name)
        self.setInput(node)
        yield from self._dti()
        return node

    @operation
    def importScan(self, path: str, **options: Any) -> Steps[Any]:
        """Read anything that `autovoi.load` reads, with its options, into a DTI node that becomes the input."""
        return (yield from self._import(lambda work: Path(path), Path(path).name.split(".")[0], options))

    @operation
    def loadSample(self) -> Steps[Any]:
        """Download the sample scan if it is not cached, and import it."""
        return (yield from self._import(lambda work: engine.sample.sample_scan(work), "Sample", {}))

    @operation
    def fixGradients(self) -> Steps[None]:
        """Apply the flip or swap that the gradient check found. The input node itself is not changed."""
        self._nodes.set_text("FixGradients", "1")
        yield from self._dti()

    def messages(self) -> tuple[list[str], list[str]]:
        """(notes, warnings) about the input and the current results."""
        if (
            self._scan is None
            or self._nodes.get("Input") is None
            or self._scan[0][0] != self._nodes.get("Input").GetID()
        ):
            return [], []
        dti, state = self._scan[1], self._state
        warnings = dti.warnings
        if state is not None and state.analysis is dti:
            warnings += [
                *(state.vois.warnings if state.vois is not None else ()),
                *(sentences(state.tracts.own_findings, Severity.WARNING) if state.tracts else ()),
            ]
        return dti.notes, warnings

    def _settings(self) -> Settings:
        return Settings().changed(json.loads(bytes.fromhex(self._nodes.text("Settings") or "7b7d")))

    def parameters(self) -> dict[str, Any]:
        """Every parameter under the engine's name. None leaves it to the method."""
        return self._settings().as_dict()

    def setParameters(self, **parameters: Any) -> None:
        """Change parameters, which are saved with the scene. They take effect at the next run."""
        parameters = {"count" if name == "voiCount" else name: value for name, value in parameters.items()}
        self._nodes.set_text("Settings", json.dumps(self._settings().changed(parameters).as_dict()).encode().hex())
        self.changed()

    # Results

    def result(self) -> Result:
        """The nodes of the current results."""
        get, state = self._nodes.get, self._state
        found = {
            role: (bundle.name, get(role))
            for role, bundle in (engine.outputs.filled_bundles(state) if state else {}).items()
        }
        bundles, tracts = (
            dict(pair for role, pair in found.items() if kind in role and pair[1]) for kind in ("OfVoi", "OfTract")
        )
        return Result(
            get("ColourFA"),
            get("VoiLabelMap"),
            get("VoiColours"),
            get("VoiSegmentation"),
            get("TableOfBundles"),
            bundles,
            tracts,
            get("TableOfTracts"),
            self._nodes.folder() if state else 0,
            self.messages()[1],
        )

    def needsRestoring(self) -> bool:
        """Whether the scene has saved results that no call has read yet."""
        return self._nodes.text("State") not in ("", self._saved, self._tried) and self._nodes.get("Input") is not None

    @operation
    def restore(self) -> Steps[Result]:
        """Read the results of a loaded scene. Every other operation does so by itself."""
        self._tried = self._nodes.text("State")
        yield from self._current()
        return self.result()

    def canUndo(self) -> bool:
        """Whether there is a change to undo."""
        return bool(self._undo)

    @operation
    def undo(self) -> Steps[Result]:
        """Take back the last change to VOIs, planes, rules or tracts, painting and dragging included."""
        yield from self._current()
        if not self._undo:
            raise InputError(_("There is nothing to undo."))
        state, settings = self._undo[-1]
        self._nodes.set_text("Settings", settings)
        yield from self._commit(state, undoable=False)
        self._undo.pop()
        return self.result()
