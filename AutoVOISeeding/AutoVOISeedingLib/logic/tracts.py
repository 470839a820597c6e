"""Named tracts from an atlas, a lab's templates or another scan."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _
from vtk.util import numpy_support

from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.core.parameters import MEASURES, names, one_of
from autovoi.core.statuses import Outcome, Status
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps, operation
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.display import DisplayLogic
from AutoVOISeedingLib.logic.session import Result
from AutoVOISeedingLib.nodes import segments, tables, volumes

if TYPE_CHECKING:
    from autovoi.atlas.protocols import Protocol
    from autovoi.pipeline.bundles import Bundles
    from AutoVOISeedingLib.state import State

_ROLE_COLOURS = {
    "seed": (1.0, 0.85, 0.2),
    "include": (0.2, 0.9, 0.3),
    "any": (0.3, 0.6, 1.0),
    "exclude": (1.0, 0.2, 0.2),
}


def tracts_of(state: "State | None") -> "Bundles":
    if state is None or not state.tracts:
        raise InputError(_("There are no named tracts yet. Find them first."))
    return state.tracts


def with_tracts(state: "State", new: "Bundles", *, adding: bool) -> "State":
    """`state` with the tracts of `new`: beside the others if `adding`, and otherwise in their place."""
    old = state.tracts
    if adding and old:
        items = {bundle.name: bundle for bundle in (*old, *new)}
        protocols = {p.name: p for p in old.protocols if p.name not in {b.name for b in new}} | {
            p.name: p for p in new.protocols
        }
        new = replace(old, items=tuple(items.values()), protocols=tuple(protocols.values()))
    return replace(state, tracts=replace(new, vois=None))


class TractLogic(DisplayLogic):
    def _warp(self, state: "State", transform: Any) -> Any:
        """A file stays a file. A transform node is the one that puts the source on the scan in Slicer's views."""
        if transform is None or not hasattr(transform, "IsA"):
            return transform
        grid = engine.registration.working_grid(engine.references.Reference.of("", state.dti).fa, 2)
        general, before, after = vtk.vtkGeneralTransform(), vtk.vtkPoints(), vtk.vtkPoints()
        slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(
            self._nodes.get("Input").GetParentTransformNode(), transform, general
        )
        before.SetData(numpy_support.numpy_to_vtk(engine.warp.points_of(grid).reshape(-1, 3), deep=True))
        general.TransformPoints(before, after)
        points = numpy_support.vtk_to_numpy(after.GetData()).reshape(*grid.shape, 3)
        return engine.transforms.checked(engine.warp.Warp.through(points, grid))

    def _image(self, source: Any) -> Any:
        """A file stays a file; a volume node becomes its values and grid in the scan's space."""
        if source is None or not hasattr(source, "IsA"):
            return source
        values, grid = volumes.read_volume(source)
        return values[..., 0].astype(np.float32), Grid(
            grid.shape, volumes.between(source, self._nodes.get("Input")) @ grid.affine
        )

    def _showTracts(self, state: "State") -> Steps[Result]:
        yield from self._commit(state)
        self._nodes.remove("TractRois")
        self.showBundles(False)
        return self.result()

    @operation
    def findTracts(
        self,
        volume: Any = None,
        *,
        mask: Any = None,
        only: Sequence[str] | str | None = None,
        atlas: str | None = None,
        templates: str | None = None,
        template: str | None = None,
        t1: Any = None,
        transform: Any = None,
        discardEdits: bool = False,
        **parameters: Any,
    ) -> Steps[Result]:
        """Named tracts from the current VOIs, as `autovoi.find_tracts`. `t1` and `transform` may be nodes."""
        self._choose(volume, mask, parameters)
        state = yield from self._withVois(
            (yield from self._current(anew=True, discardEdits=discardEdits)), discardEdits
        )
        options: dict[str, Any] = {"only": only, "atlas": atlas, "templates": templates, "template": template}
        options |= {"t1": self._image(t1), "transform": self._warp(state, transform), "vois": state.vois}
        settings: dict[str, Any] = self.parameters() | ({} if templates else {"registration": "fa"})
        found = yield lambda progress: engine.tracts.find_tracts(
            state.analysis, threads=self.threads, progress=progress, **options, **settings
        )
        return (yield from self._showTracts(with_tracts(state.with_vois(found.vois), found, adding=False)))

    @operation
    def propagate(
        self, source: Any, bundles: Any, *, t1: Any = None, sourceT1: Any = None, transform: Any = None, **options: Any
    ) -> Steps[Result]:
        """Autotract, as `autovoi.propagate`. `source` is a file or DTI node; `bundles` a folder or fibre nodes."""
        state = yield from self._current(anew=True)
        if hasattr(source, "IsA"):
            copy = engine.scans.ScanCopy.of(source, None, False)
            source = yield from self._compute(copy.build)
        if isinstance(bundles, list | tuple):
            bundles = {node.GetName(): engine.fibres.read_fibres(node)[0] for node in bundles}
        options |= {
            "t1": self._image(t1),
            "source_t1": self._image(sourceT1),
            "transform": self._warp(state, transform),
        }
        options = {name: self.parameters()[name] for name in names("tracking", "measures", "lab")} | options
        found = yield lambda progress: engine.propagation.propagate(
            state.analysis, source, bundles, threads=self.threads, progress=progress, **options
        )
        return (yield from self._showTracts(with_tracts(state, found, adding=False)))

    def tractTable(self) -> list[dict[str, Any]]:
        """The rows of the tracts' bundles.csv, with colour and visible."""
        rows = []
        for bundle in (self._state and self._state.tracts) or ():
            node = self._fibreNode(bundle.name)
            rows.append(
                bundle.row()
                | {"colour": bundle.colour, "visible": bool(node and engine.fibres.line_display(node).GetVisibility())}
            )
        return rows

    def setTractVisible(self, name: str, visible: bool) -> None:
        """Show or hide a tract."""
        self._showFibres(tracts_of(self._state)[name].name, visible)

    def centreViewsOnTract(self, name: str) -> None:
        """Move the slices and the cameras to a tract."""
        if len(fibres := tracts_of(self._state)[name].fibres):
            self._centreOn(fibres.thinned(200).points_ras)

    def _protocol(self, state: "State", name: str) -> "Protocol":
        """A tract's ROIs, as they are now in the segmentation if it shows them."""
        tracts = tracts_of(state)
        protocol = next((protocol for protocol in tracts.protocols if protocol.name == tracts[name].name), None)
        if protocol is None:
            raise InputError(_("{name} was not made from ROIs, so it has none to edit or save.").format(name=name))
        node = self._nodes.get("TractRois")
        if node is None or bytes.fromhex(self._nodes.text("RoisShownFor")).decode() != name:
            return protocol
        return engine.protocols.with_masks(protocol, _masks(node, state), state.dti)

    @operation
    def showTractRois(self, name: str) -> Steps[Any]:
        """A segmentation of a tract's ROIs, to paint before `retrackTract`. A segment's name starts with its role."""
        state = yield from self._current()
        shown = bytes.fromhex(self._nodes.text("RoisShownFor")).decode() if self._nodes.get("TractRois") else ""
        before = next((p for p in tracts_of(state).protocols if p.name == shown != name), None)
        if before is not None and _voxels(self._protocol(state, shown), state) != _voxels(before, state):
            state = yield from self._retracked(state, shown)  # or its painting would be lost
        found = []
        for index, roi in enumerate(self._protocol(state, name).rois):
            voxels = np.flatnonzero(engine.protocols.mask_of([roi], state.dti))
            found.append(
                segments.Segment(
                    f"roi_{index}", f"{roi.role}: {roi.name}", _ROLE_COLOURS.get(roi.role, (0.7, 0.7, 0.7)), voxels
                )
            )
        node = self._nodes.node("TractRois", "vtkMRMLSegmentationNode", _("ROIs of {name}").format(name=name))
        segments.write_segments(node, found, state.dti.stored)
        node.GetDisplayNode().SetOpacity2DFill(0.2)
        self._nodes.set_text("RoisShownFor", name.encode().hex())
        return node

    def _retracked(self, state: "State", name: str) -> Steps["State"]:
        tracts, placement = tracts_of(state), engine.templates.Placement((self._protocol(state, name),))
        old = tracts[name]
        if old.status == Status.DOUBTFUL_REGISTRATION:
            placement = replace(placement, outcome=Outcome(old.status, old.reason))
        found = yield from self._compute(
            lambda work: engine.tracts.dissect_all(placement, state.analysis, state.vois, tracts.settings, work)
        )
        return (yield from self._commit(with_tracts(state, found, adding=True)))

    @operation
    def retrackTract(self, name: str) -> Steps[Result]:
        """Track one tract again from its ROIs as they are now."""
        yield from self._retracked((yield from self._current()), name)
        return self.result()

    @operation
    def plotProfile(self, name: str, measure: str = "fa") -> Steps[Any]:
        """A chart of a measure along a tract, with the other side's if there is one."""
        tracts, measure = tracts_of((yield from self._current())), one_of(MEASURES, "measure", measure)
        pair = [bundle for bundle in tracts if bundle.name in (name, tracts[name].tract.opposite)]
        rows = yield lambda progress: replace(
            tracts, items=tuple(pair), settings=replace(tracts.settings, measures=(measure,))
        ).profiles()
        if not rows:
            raise InputError(_("{name} has no fibres, so it has no profile.").format(name=name))
        series = {
            b.name: [(row["node"], row[measure]) for row in rows if row["name"] == b.name]
            for b in pair
            if len(b.fibres)
        }
        return tables.write_plot(self._nodes, _("Along-tract profile"), _("Node"), measure.upper(), series)

    def _withRois(self, state: "State", only: Sequence[str] | None) -> "Bundles":
        tracts = tracts_of(state)
        return replace(
            tracts, protocols=tuple(self._protocol(state, name) for name in only or [p.name for p in tracts.protocols])
        )

    @operation
    def saveRois(self, folder: str, *, only: Sequence[str] | None = None, overwrite: bool = False) -> Steps[str]:
        """Save the tracts' ROIs and rules with the scan, for `findTracts(atlas=folder)` on another."""
        state = yield from self._current()
        rois = self._withRois(state, only)
        return str(
            (yield lambda progress: engine.templates.save_rois(state.analysis, rois, folder, overwrite=overwrite))
        )

    @operation
    def addTemplate(
        self,
        templates: str,
        *,
        name: str | None = None,
        only: Sequence[str] | None = None,
        t1: Any = None,
        overwrite: bool = False,
    ) -> Steps[str]:
        """Add the scan and its tracts' ROIs to a template folder, by default under the input's name."""
        state = yield from self._current()
        rois, options = self._withRois(state, only), {"name": name or self.input()[0].GetName(), "t1": self._image(t1)}
        return str(
            (
                yield lambda progress: engine.templates.add_template(
                    state.analysis, rois, templates, overwrite=overwrite, **options
                )
            )
        )

    @operation
    def exportTracts(self, folder: str, *, format: str = "vtp", overwrite: bool = False) -> Steps[str]:
        """Write the tracts, profiles and report as `autovoi tracts` does, in the input's own space."""
        state = yield from self._current()
        return (yield from self._save(replace(tracts_of(state), vois=state.vois), folder, format, overwrite))

    @operation
    def tractFromRois(self, name: str, segmentation: Any) -> Steps[Result]:
        """Add a tract of your own from segments whose names start with seed, include, any, exclude, stop or within."""
        state = yield from self._withVois((yield from self._current(anew=True)), False)
        if segmentation is None or not name.strip():
            raise InputError(_("A tract needs a name and a segmentation of its ROIs."))
        empty = engine.protocols.Protocol.named(name.strip())
        protocol = engine.protocols.with_masks(empty, _masks(segmentation, state, self.input()[0]), state.dti)
        settings = self._settings()

        def dissect(work: Work) -> "Bundles":
            return engine.tracts.dissect_all(
                engine.templates.Placement((protocol,)), state.analysis, state.vois, settings, work
            )

        yield from self._commit(with_tracts(state, (yield from self._compute(dissect)), adding=True))
        return self.result()


def _masks(node: Any, state: "State", scan: Any = None) -> dict[str, np.ndarray]:
    """Each segment's voxels by name. `scan` is needed for a node that may not share its transform."""
    grid = state.dti.grid
    seen = grid if scan is None else Grid(grid.shape, np.linalg.inv(volumes.between(node, scan)) @ grid.affine)
    found = segments.read_segments(node, seen)
    repeated = [segment.name for segment in found]
    return {
        s.name + (f" {n}" if repeated.count(s.name) > 1 else ""): grid.mask_of(s.voxels) for n, s in enumerate(found, 1)
    }


def _voxels(protocol: "Protocol", state: "State") -> set[tuple[str, bytes]]:
    masks = ((roi.role, engine.protocols.mask_of([roi], state.dti)) for roi in protocol.rois)
    return {(role, mask.tobytes()) for role, mask in masks if mask.any()}
