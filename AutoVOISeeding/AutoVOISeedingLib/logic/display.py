"""What the views show of the results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.parameters import MEASURES, one_of
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps, operation
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.vois import Key, VoiLogic, vois_of
from AutoVOISeedingLib.nodes import segments, tables, views, volumes

if TYPE_CHECKING:
    from AutoVOISeedingLib.state import State

STAGES = ("colour", "split", "pruned", "merged", "stable_mass")
_PALETTE = 255  # colours that the leaves take in turn


class DisplayLogic(VoiLogic):
    def _shown(self, state: "State") -> None:
        node = self._nodes.get("VoiSegmentation")
        if node is None or state.vois is None:
            return
        for voi in state.vois:  # a new bundle is as visible as its VOI
            self._showFibres(voi.id, node.GetDisplayNode().GetSegmentVisibility(engine.outputs.segment_id(voi.id)))
        # Surfaces are slow to make, so they wait for the bundles and do not follow each step of a slider.
        if self._nodes.text("Surfaces") and len(state.bundles) == len(state.vois):
            node.CreateClosedSurfaceRepresentation()

    def _showFibres(self, key: int | str, visible: bool) -> None:
        hidden = isinstance(key, int) and self._nodes.text("BundlesHidden")
        if node := self._fibreNode(key):
            engine.fibres.line_display(node).SetVisibility(bool(visible and not hidden))

    def _centreOn(self, pointsRas: np.ndarray) -> None:
        """On the point nearest the middle, since the middle of an arch is outside it."""
        nearest = pointsRas[np.argmin(np.linalg.norm(pointsRas - pointsRas.mean(axis=0), axis=1))]
        views.centre_views(self._nodes.scene, volumes.across_world(self._nodes.get("Input"), nearest, to_world=True))

    def centreViews(self, voi: Key) -> None:
        """Move the slices and the cameras to a VOI."""
        vois = vois_of(self._state)
        self._centreOn(vois.dti.grid.centres_ras(vois[voi].voxels))

    def paintingNodes(self, voi: Key) -> tuple[Any, Any, str]:
        """What Segment Editor needs to paint a VOI: the segmentation, a source volume and the segment ID."""
        segmentId = engine.outputs.segment_id(vois_of(self._state)[voi].id)
        return self._nodes.get("VoiSegmentation"), self._nodes.get("ColourFA"), segmentId

    def setVoiVisible(self, voi: Key, visible: bool) -> None:
        """Show or hide a VOI with its bundle."""
        number = vois_of(self._state)[voi].id
        if node := self._nodes.get("VoiSegmentation"):
            node.GetDisplayNode().SetSegmentVisibility(engine.outputs.segment_id(number), visible)
        self._showFibres(number, visible)

    def showOnly(self, vois: Sequence[Key] | None) -> None:
        """Show these VOIs and their bundles alone, or all for None."""
        every = vois_of(self._state)
        chosen = every.items if vois is None else [every[key] for key in vois]
        for voi in every:
            self.setVoiVisible(voi.id, voi in chosen)

    def showBundles(self, visible: bool) -> None:
        """Show or hide the bundles of all VOIs, as when named tracts are to be seen."""
        self._nodes.set_text("BundlesHidden", "" if visible else "1")
        for row in self.voiTable():
            self._showFibres(row["id"], row["visible"])

    def showSurfaces(self, visible: bool) -> None:
        """Show the VOIs as surfaces in 3D."""
        self._nodes.set_text("Surfaces", "1" if visible else "")
        if (node := self._nodes.get("VoiSegmentation")) and visible:
            node.CreateClosedSurfaceRepresentation()
        elif node:
            node.GetSegmentation().RemoveRepresentation(segments.SURFACE)

    def displayOptions(self) -> dict[str, bool]:
        """What `showBundles` and `showSurfaces` were last told."""
        return {"bundles": not self._nodes.text("BundlesHidden"), "surfaces": bool(self._nodes.text("Surfaces"))}

    def _stageLabels(self, state: "State", stage: str, work: Work) -> tuple[np.ndarray, dict[int, Any]]:
        if stage == "stable_mass":
            return engine.stable_mass.stable_classes(state.dti), engine.stable_mass.CLASSES
        vois = vois_of(state)
        arguments = state.analysis, vois.settings, vois.counts["leaves"] - 1
        engine.method.split_of(*arguments[:2]).cuts_for(vois.chosen["mir"], work)
        found = engine.method.leaves_of(*arguments) if stage == "split" else engine.method.pruned(*arguments, work)
        colours = {label: (_("leaf"), engine.voi_colours.colour_of(label)) for label in range(1, _PALETTE + 1)}
        return np.where(found >= 0, found % _PALETTE + 1, 0).astype(np.uint8), colours

    @operation
    def showStage(self, stage: str) -> Steps[Any]:
        """Show in the slices "colour", "split", "pruned", "merged", "stable_mass", or a measure such as "fa".

        Returns the volume node that shows it.
        """
        stage = one_of(STAGES + MEASURES, "stage", stage)
        state = yield from self._current(anew=True)
        if state is not self._state or not self._nodes.get("ColourFA"):
            yield from self._commit(state, undoable=False)
        background, label, stored = self._nodes.get("ColourFA"), None, state.dti.stored
        if stage in MEASURES:
            background = self._nodes.node("StageMap", "vtkMRMLScalarVolumeNode", stage.upper())
            volumes.write_volume(background, state.dti.measure(stage), stored)
        elif stage not in ("colour", "merged"):
            labels, colours = yield from self._compute(lambda work: self._stageLabels(state, stage, work))
            label = volumes.write_volume(
                self._nodes.node("StageLabels", "vtkMRMLLabelMapVolumeNode", stage), labels, stored
            )
            table = tables.write_colours(
                self._nodes.node("StageColours", "vtkMRMLColorTableNode", "Stage colours"), colours
            )
            label.GetDisplayNode().SetAndObserveColorNodeID(table.GetID())
        views.show_in_slices(self._nodes.scene, background, label)
        if node := self._nodes.get("VoiSegmentation"):
            node.GetDisplayNode().SetVisibility2D(stage == "merged")
        return label or background

    @operation
    def plotGain(self) -> Steps[Any]:
        """A chart of each cut's gain against MIR, as in the paper's figure 3a, with the MIR in effect marked."""
        state = yield from self._current()
        vois = vois_of(state)
        split = engine.method.split_of(state.analysis, vois.settings)
        yield from self._compute(lambda work: split.cuts_for(vois.chosen["mir"] + 0.05, work))
        curve = split.mir
        gains = np.diff(curve)
        points = list(zip(curve[1:].tolist(), gains.tolist(), strict=True))[:: 1 + len(gains) // 3000]
        marker = [(vois.chosen["mir"], 0.0), (vois.chosen["mir"], float(gains.max(initial=0)))]
        return tables.write_plot(
            self._nodes, _("Gain of each cut"), "MIR", _("Gain in MIR"), {_("Gain"): points, _("In effect"): marker}
        )
