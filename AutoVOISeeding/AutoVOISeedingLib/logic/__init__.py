"""The Logic. All that the panel does is a call of it, and it shows no dialog.

Each call is the function of that name in its feature's module, with the `Session` as its first argument.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from autovoi.core.keywords import AllKeywords, describing
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.logic import (
    anatomy,
    deviations,
    display,
    distortion,
    exports,
    fibres,
    lesions,
    own_data,
    rois,
    scans,
    seeding,
    toolbox,
    tracts,
    voi_tracts,
    vois,
)
from AutoVOISeedingLib.logic.session import EditsWouldBeLost, Result, Session

__all__ = ["EditsWouldBeLost", "Logic", "Result"]
P = ParamSpec("P")
T = TypeVar("T")
_with_parameters = describing(AllKeywords)


def _as_method(method: Any, function: Callable[..., Any], signature: inspect.Signature, text: str) -> Any:
    """So that help() shows the call as it is used."""
    session, *others = signature.parameters.values()
    method.__signature__ = signature.replace(
        parameters=[session.replace(name="self", annotation=session.empty), *others]
    )
    method.__name__, method.__doc__ = function.__name__, text
    return method


def call(function: Callable[Concatenate[Session, P], T]) -> Callable[Concatenate[Any, P], T]:
    """A call that returns at once."""

    def method(logic: Any, /, *arguments: Any, **keywords: Any) -> T:
        return function(logic._session, *arguments, **keywords)

    return _as_method(method, function, inspect.signature(function), inspect.getdoc(function) or "")


def operation(steps: Callable[..., Steps[Any]]) -> Callable[..., Any]:
    """A call that gives the result of its `steps` or, with `wait=False`, a `Job`. Each takes `discardEdits`."""
    own = inspect.signature(steps).parameters

    def method(logic: Any, /, *arguments: Any, wait: bool = True, **keywords: Any) -> Any:
        discards = keywords.get("discardEdits") if "discardEdits" in own else keywords.pop("discardEdits", False)
        job = logic._session.start(steps(logic._session, *arguments, **keywords), bool(discards))
        return job.result() if wait else job

    signature, text = inspect.signature(steps), inspect.getdoc(steps) or ""
    wait = inspect.signature(method).parameters["wait"]
    parameters = sorted([*signature.parameters.values(), wait], key=lambda parameter: parameter.kind)
    signature = signature.replace(parameters=parameters, return_annotation=signature.return_annotation.__args__[-1])
    if "\nArgs:" not in text:
        text += "\n\nArgs:"
    text += "\n    wait: False returns a job at once, to poll or cancel."
    return _as_method(functools.wraps(steps)(method), steps, signature, text)


class Logic:
    """Everything that the panel does. See docs/reference/slicer-scripting.md.

    Attributes:
        threads: How many to use; None for one on each core.
        changed: Called when results or parameters change, so that a panel follows a script.
        moved: Called when the user moves one of the `draggableNodes`.
    """

    def __init__(self, scene: Any) -> None:
        self.threads: int | None = None
        self.changed: Callable[[], None] = lambda: None
        self.moved: Callable[[], None] = lambda: None
        self._session = Session(scene, lambda: self.threads, lambda: self.changed(), lambda: self.moved())

    # Packages
    missingPackages = call(scans.missingPackages)
    installPackages = operation(scans.installPackages)

    # Input
    setInput = call(scans.setInput)
    switchScan = call(scans.switchScan)
    input = call(scans.input)
    showInput = call(scans.showInput)
    importScan = operation(scans.importScan)
    importSeries = operation(scans.importSeries)
    loadSample = operation(scans.loadSample)
    fixGradients = operation(scans.fixGradients)
    findings = call(scans.findings)
    verdict = call(scans.verdict)
    messages = call(scans.messages)

    # Parameters
    parameters = call(scans.parameters)
    setParameters = _with_parameters(call(scans.setParameters))

    # Running
    run = _with_parameters(operation(vois.run))
    findVois = _with_parameters(operation(vois.findVois))
    reconstruct = _with_parameters(operation(vois.reconstruct))
    result = call(Session.result)
    needsRestoring = call(scans.needsRestoring)
    restore = operation(scans.restore)

    # Reviewing
    voiSummary = call(vois.voiSummary)
    voiTable = call(vois.voiTable)
    voiAt = call(vois.voiAt)
    voisAt = call(vois.voisAt)
    centreViews = call(display.centreViews)
    setVoiVisible = call(display.setVoiVisible)
    showOnly = call(display.showOnly)
    highlightVois = call(display.highlightVois)

    # Display
    showWay = call(display.showWay)
    showBundles = call(display.showBundles)
    showSurfaces = call(display.showSurfaces)
    showOutlines = call(display.showOutlines)
    displayOptions = call(display.displayOptions)
    showStage = operation(display.showStage)
    plotGain = operation(display.plotGain)
    showSeeds = operation(seeding.showSeeds)

    # Editing
    union = operation(vois.union)
    intersection = operation(vois.intersection)
    difference = operation(vois.difference)
    rename = operation(vois.rename)
    delete = operation(vois.delete)
    paintingNodes = call(display.paintingNodes)
    takeEdits = operation(vois.takeEdits)
    canUndo = call(scans.canUndo)
    undo = operation(scans.undo)

    # Seeding and rules
    setSeeding = operation(seeding.setSeeding)
    showReceptionPlanes = operation(seeding.showReceptionPlanes)
    resetReceptionPlanes = operation(seeding.resetReceptionPlanes)
    draggableNodes = call(Session.draggableNodes)
    addRule = operation(seeding.addRule)
    createRule = operation(seeding.createRule)
    rules = call(seeding.rules)
    removeRule = operation(seeding.removeRule)
    saveVoiRules = operation(exports.saveVoiRules)

    # Named tracts
    findTracts = _with_parameters(operation(tracts.findTracts))
    tractFromVois = operation(voi_tracts.tractFromVois)
    setMaps = operation(own_data.setMaps)
    maps = call(own_data.maps)
    tractogram = call(own_data.tractogram)
    setLesion = call(lesions.setLesion)
    lesion = call(lesions.lesion)
    adoptAbnormalRegion = call(lesions.adoptAbnormalRegion)
    colourByDistance = call(lesions.colourByDistance)
    showMargins = operation(lesions.showMargins)
    tractLook = call(lesions.tractLook)
    tractTable = call(tracts.tractTable)
    setTractVisible = call(tracts.setTractVisible)
    showOnlyTracts = call(tracts.showOnlyTracts)
    centreViewsOnTract = call(tracts.centreViewsOnTract)
    plotProfile = operation(tracts.plotProfile)

    # Deviations
    showDeviation = operation(deviations.showDeviation)
    setControls = operation(deviations.setControls)
    controls = call(own_data.controls)
    deviations = call(deviations.deviations)

    # A tract's ROIs
    showTractRois = operation(rois.showTractRois)
    closeTractRois = operation(rois.closeTractRois)
    retrackTract = operation(rois.retrackTract)
    createTractRule = operation(rois.createTractRule)
    tractRules = call(rois.tractRules)
    removeTractRule = operation(rois.removeTractRule)
    takeTractMoves = operation(rois.takeTractMoves)
    tractFromRois = operation(rois.tractFromRois)
    saveRois = operation(exports.saveRois)

    # Editing the fibres of a tract or a VOI's bundle
    eraseFibres = operation(fibres.eraseFibres)
    keepFibres = operation(fibres.keepFibres)
    addFibres = operation(fibres.addFibres)
    resetFibres = operation(fibres.resetFibres)

    # A lab's own scans
    addTemplate = operation(exports.addTemplate)
    propagate = operation(tracts.propagate)
    prune = operation(toolbox.prune)

    # Toolbox
    pickBundle = operation(toolbox.pickBundle)
    trackWholeBrain = operation(toolbox.trackWholeBrain)
    cluster = operation(toolbox.cluster)
    contrastVois = operation(toolbox.contrastVois)

    # Export
    exportBundles = operation(exports.exportBundles)
    exportTracts = operation(exports.exportTracts)
    registerAnatomy = operation(anatomy.registerAnatomy)
    correctDistortion = operation(distortion.correctDistortion)
    showAsScanned = operation(distortion.showAsScanned)
    distortion = call(distortion.distortion)
    dicomSeries = call(anatomy.dicomSeries)
    showAnatomy = call(anatomy.showAnatomy)
    anatomy = call(anatomy.anatomy)
    exportDicom = operation(exports.exportDicom)
    saveDwi = operation(exports.saveDwi)
    addTensors = operation(exports.addTensors)
    removeTensors = operation(exports.removeTensors)

    # For a panel
    followViews = call(scans.followViews)
    otherScans = call(scans.otherScans)
    outputNodes = call(scans.outputNodes)
    isSettled = call(scans.isSettled)
    release = call(Session.release)
