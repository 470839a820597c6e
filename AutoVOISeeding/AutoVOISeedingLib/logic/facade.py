"""The Logic's calls. Each hands its work to one function or collaborator."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from autovoi.core.columns import Row
from autovoi.core.findings import Finding, Severity, sentences
from autovoi.core.keywords import AllKeywords, describing
from AutoVOISeedingLib import dependencies
from AutoVOISeedingLib.jobs import Job, Steps, operation
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import (
    anatomy,
    dicom_export,
    display,
    exports,
    lesions,
    own_data,
    rois,
    scans,
    seeding,
    toolbox,
    tract_looks,
    tract_rules,
    tracts,
    vois,
)
from AutoVOISeedingLib.logic.session import Result, Session
from AutoVOISeedingLib.logic.vois import Key, VoiTable, edit_vois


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
        self._voiTable = VoiTable()

    def _start(self, steps: Steps[Any]) -> Job:
        return self._session.start(steps)

    # Packages

    def missingPackages(self, *, dicom: bool = False, dicomExport: bool = False) -> list[str]:
        """The pip requirements that are not installed yet.

        Args:
            dicom: Also those for importing DICOM.
            dicomExport: Also those for `exportDicom`.
        """
        return dependencies.missing(dicom, dicomExport)

    @operation
    def installPackages(
        self, *, dicom: bool = False, dicomExport: bool = False, allowChanges: bool = False
    ) -> Steps[None]:
        """Install `missingPackages`, from wheels.

        Args:
            dicom: Also those for importing DICOM.
            dicomExport: Also those for `exportDicom`.
            allowChanges: Go ahead even if a package that Slicer has must change. Otherwise the error names each change.
        """
        return scans.install_packages(dicom, dicomExport, allowChanges)

    # Input

    def setInput(self, volume: Any, mask: Any = None) -> None:
        """Choose the scan. The results of the scan before are hidden, and this one's come back.

        Args:
            volume: A DTI or DWI node, or None.
            mask: A label map or segmentation of the brain, or None for an automatic mask.
        """
        scans.set_input(self._session, volume, mask)

    def switchScan(self, volume: Any) -> None:
        """Like `setInput`, but a scan also gets back its mask and the parameters of its results.

        Args:
            volume: A DTI or DWI node, or None.
        """
        scans.switch_scan(self._session, volume)

    def input(self) -> tuple[Any, Any]:
        """The input node and its mask node."""
        return self._session.nodes.get("Input"), self._session.nodes.get("Mask")

    def showInput(self) -> None:
        """Put the input in the slice views, with its results if it has any."""
        scans.show_input(self._session)

    @operation
    def importScan(self, path: str | Sequence[str], **options: Any) -> Steps[Any]:
        """Read a scan into a DTI node, which becomes the input and is returned.

        Args:
            path: An image file, or a folder of DICOM files. A list of them is joined as the runs of one session.
            **options: Those of `autovoi.load`, such as `bvec` or `series`. `correct` and `shells` stay set.
        """
        paths = [Path(each) for each in path] if isinstance(path, list | tuple) else [Path(str(path))]
        name = scans.name_for(self._session, paths[0]) if paths else ""
        return scans.import_scan(self._session, lambda work: paths, name, options)

    @operation
    def loadSample(self) -> Steps[Any]:
        """Download the sample scan if it is not cached, and import it. Returns its node."""
        return scans.import_scan(self._session, lambda work: [engine.sample.sample_scan(work)], "Sample", {})

    @operation
    def fixGradients(self) -> Steps[None]:
        """Apply the correction that the gradient check found. The input node itself is not changed."""
        return scans.fix_gradients(self._session)

    def findings(self) -> list[Finding]:
        """Every note and warning about the input and its results, with severity, subject, cause and remedy."""
        return self._session.findings() + lesions.doubts(self._session)

    def verdict(self) -> Any:
        """The `autovoi.Verdict` on the input's data, or None until a call has read it."""
        analysis = scans.analysis_at_hand(self._session)
        return None if analysis is None else analysis.verdict

    def messages(self) -> tuple[list[str], list[str]]:
        """The `findings` as sentences: (notes, warnings)."""
        findings = self.findings()
        return sentences(findings, Severity.NOTE), sentences(findings, Severity.WARNING)

    # Parameters

    def parameters(self) -> dict[str, Any]:
        """Every parameter under the engine's name. None leaves it to the method."""
        return self._session.parameters.of()

    @describing(AllKeywords)
    def setParameters(self, **parameters: Any) -> None:
        """Change parameters, which are saved with the scene. They take effect at the next run.

        Args:
            **parameters: Those below, with voiCount for count. They stay set; None returns one to the method.
        """
        self._session.parameters.change(parameters)
        self.changed()

    # Running

    @describing(AllKeywords)
    @operation
    def run(
        self, volume: Any = None, *, mask: Any = None, discardEdits: bool = False, **parameters: Any
    ) -> Steps[Result]:
        """From a scan to VOIs and their bundles. The main parameters are mir, voiCount, planes and seeds.

        Args:
            volume: A DTI or DWI node; by default the current input.
            mask: A label map or segmentation of the brain; by default the one that the scan has, or else automatic.
            discardEdits: Go ahead even if that replaces VOIs that were edited.
            **parameters: Those below, with voiCount for count. They stay set; None returns one to the method.
        """
        return vois.run(self._session, volume, mask, discardEdits, parameters)

    @describing(AllKeywords)
    @operation
    def findVois(
        self, volume: Any = None, *, mask: Any = None, discardEdits: bool = False, **parameters: Any
    ) -> Steps[Result]:
        """Like `run`, without tracking. Bundles of VOIs that did not change stay.

        Args:
            volume: A DTI or DWI node; by default the current input.
            mask: A label map or segmentation of the brain; by default the one that the scan has, or else automatic.
            discardEdits: Go ahead even if that replaces VOIs that were edited.
            **parameters: Those below, with voiCount for count. They stay set; None returns one to the method.
        """
        return vois.find(self._session, volume, mask, discardEdits, parameters)

    @describing(AllKeywords)
    @operation
    def reconstruct(self, **parameters: Any) -> Steps[Result]:
        """Track the bundles that are missing or out of date.

        Args:
            **parameters: Those below, with voiCount for count. They stay set; None returns one to the method.
        """
        return vois.reconstruct(self._session, parameters)

    def result(self) -> Result:
        """The nodes of the current results."""
        return self._session.result()

    def needsRestoring(self) -> bool:
        """Whether the scene has saved results that no call has read yet."""
        return scans.needs_restoring(self._session)

    @operation
    def restore(self) -> Steps[Result]:
        """Read the results of a loaded scene. Every other operation does so by itself."""
        return scans.restore(self._session)

    # Reviewing

    def voiSummary(self) -> dict[str, Any]:
        """mir and count in effect, leaves, kept, the fewest VOIs reachable, and edited; empty without VOIs."""
        return vois.summary(self._session)

    def voiTable(self) -> list[Row]:
        """For each VOI: id, name, colour, visible, voxels, fa, direction, planes, seeds, fibres, status, reason."""
        return self._voiTable.rows(self._session)

    def voiAt(self, pointWorld: Sequence[float]) -> int | None:
        """The number of the VOI at a point.

        Args:
            pointWorld: Right, front and up in millimetres, as the views show them.
        """
        return vois.voi_at(self._session, pointWorld)

    def centreViews(self, voi: Key) -> None:
        """Move the slices and the cameras to a VOI.

        Args:
            voi: The VOI's number or name.
        """
        display.centre_on_voi(self._session, voi)

    def setVoiVisible(self, voi: Key, visible: bool) -> None:
        """Show or hide a VOI with its bundle.

        Args:
            voi: The VOI's number or name.
            visible: True to show, False to hide.
        """
        display.set_vois_visible(self._session, {voi: visible})

    def showOnly(self, vois: Sequence[Key] | None) -> None:
        """Show some VOIs and their bundles alone.

        Args:
            vois: Their numbers or names, or None for all.
        """
        display.show_only(self._session, vois)

    # Display

    def showWay(self, way: str) -> None:
        """Show the VOIs with their bundles, or the named tracts. Finding either does so by itself.

        Args:
            way: "vois" or "tracts".
        """
        display.show_way(self._session, way)

    def showBundles(self, visible: bool) -> None:
        """Show or hide the bundles of all VOIs.

        Args:
            visible: True to show, False to hide.
        """
        display.show_bundles(self._session, visible)

    def showSurfaces(self, visible: bool, *, wait: bool = True) -> Job | None:
        """Show or hide the VOIs as surfaces in 3D.

        Args:
            visible: True to show, False to hide.
            wait: False returns a job at once.
        """
        steps = display.show_surfaces(self._session, visible)
        if wait:  # unlike an operation, it may be called while a job runs
            self._session.finish_drawing()
            return Job(steps).result()
        return self._start(steps)

    def displayOptions(self) -> dict[str, Any]:
        """What is on show: bundles, surfaces, way, stage, seeds, whose planes, whose rois, or all hidden."""
        return display.options(self._session) | {"rois": rois.shown_for(self._session)}

    @operation
    def showStage(self, stage: str) -> Steps[Any]:
        """Show a stage of the method, or a measure, in the slices. Returns the volume node that shows it.

        Args:
            stage: "colour", "split", "pruned", "merged", "stable_mass", or a measure such as "fa".
        """
        return display.show_stage(self._session, stage)

    @operation
    def plotGain(self) -> Steps[Any]:
        """A chart of each cut's gain against MIR, as in the paper's figure 3a, with the MIR in effect marked."""
        return display.plot_gain(self._session)

    @operation
    def showSeeds(self, vois: Sequence[Key]) -> Steps[tuple[Any, Any]]:
        """Show seeding planes and seeds until the next change. Returns a label map and a model.

        Args:
            vois: The VOIs' numbers or names. An empty list hides them.
        """
        return seeding.show_seeds(self._session, vois)

    # Editing

    @operation
    def union(self, voi: Key, *others: Key) -> Steps[Result]:
        """Join VOIs into the first.

        Args:
            voi: The VOI's number or name.
            *others: Those that it takes in.
        """
        return edit_vois(self._session, lambda found: found.union(voi, *others))

    @operation
    def intersection(self, voi: Key, other: Key) -> Steps[Result]:
        """Keep of a VOI only what is also in another.

        Args:
            voi: The VOI's number or name.
            other: The other VOI's number or name.
        """
        return edit_vois(self._session, lambda found: found.intersection(voi, other))

    @operation
    def difference(self, voi: Key, other: Key) -> Steps[Result]:
        """Take another VOI's voxels out of a VOI.

        Args:
            voi: The VOI's number or name.
            other: The other VOI's number or name.
        """
        return edit_vois(self._session, lambda found: found.difference(voi, other))

    @operation
    def rename(self, voi: Key, name: str) -> Steps[Result]:
        """Rename a VOI and its bundle.

        Args:
            voi: The VOI's number or name.
            name: A name that no other VOI has.
        """
        return edit_vois(self._session, lambda found: found.rename(voi, name))

    @operation
    def delete(self, *vois: Key) -> Steps[Result]:
        """Delete VOIs and their bundles.

        Args:
            *vois: Their numbers or names.
        """
        return edit_vois(self._session, lambda found: found.delete(*vois))

    def paintingNodes(self, voi: Key) -> tuple[Any, Any, str]:
        """What Segment Editor needs to paint a VOI: the segmentation, a source volume and the segment ID.

        Args:
            voi: The VOI's number or name.
        """
        return display.painting_nodes(self._session, voi)

    @operation
    def takeEdits(self) -> Steps[Result]:
        """Take over any painting and dragging, and redo the bundles that it affects."""
        return vois.take_edits(self._session)

    def canUndo(self) -> bool:
        """Whether there is a change to undo."""
        return self._session.cases.current.history.previous is not None

    @operation
    def undo(self) -> Steps[Result]:
        """Take back the last change to VOIs, planes, rules, tracts or maps, painting and dragging included."""
        return scans.undo(self._session)

    # Seeding and rules

    @operation
    def setSeeding(
        self, vois: Sequence[Key] | None = None, *, planes: float | None = None, seeds: int | None = None
    ) -> Steps[Result]:
        """Set (planes, seeds), and redo the bundles.

        Args:
            vois: The VOIs' numbers or names, or None for all.
            planes: The percentage of a VOI's length that is seeded; None leaves it to the method.
            seeds: Seeds in each seeded voxel; None leaves it to the method.
        """
        return seeding.set_seeding(self._session, vois, planes, seeds)

    @operation
    def showReceptionPlanes(self, voi: Key | None) -> Steps[list[Any]]:
        """Show a VOI's two reception planes, and return their markups. After moving one, call `takeEdits`.

        Args:
            voi: The VOI's number or name, or None to hide the planes.
        """
        return seeding.show_reception_planes(self._session, voi)

    @operation
    def resetReceptionPlanes(self, voi: Key) -> Steps[Result]:
        """Return a VOI's reception planes to the method.

        Args:
            voi: The VOI's number or name.
        """
        return edit_vois(self._session, lambda found: found.with_reception(voi, None))

    def draggableNodes(self) -> list[Any]:
        """The reception planes on show, and the nodes of all rules."""
        return self._session.draggable_nodes()

    @operation
    def addRule(self, voi: Key, operator: str, node: Any, *, segmentId: str = "") -> Steps[Any]:
        """Make a node a rule for a VOI's fibres. The rule follows the node, and goes when that is deleted.

        Args:
            voi: The VOI's number or name.
            operator: "and" or "or" for a region that fibres must meet, "not" for one that they must avoid.
            node: A markups plane, an ROI box, a segmentation or a label map.
            segmentId: One segment of a segmentation; by default all.
        """
        return seeding.add_rule(self._session, voi, operator, node, segmentId)

    @operation
    def createRule(self, voi: Key, operator: str, shape: str = "plane") -> Steps[Any]:
        """Add a new markup as a rule, and return it. A NOT starts at the VOI's end, and others inside it.

        Args:
            voi: The VOI's number or name.
            operator: "and" or "or" for a region that fibres must meet, "not" for one that they must avoid.
            shape: "plane" or "box".
        """
        return seeding.create_rule(self._session, voi, operator, shape)

    def rules(self, voi: Key) -> list[tuple[str, Any, str]]:
        """(operator, node, segment ID) for each of a VOI's rules.

        Args:
            voi: The VOI's number or name.
        """
        return seeding.rules(self._session, voi)

    @operation
    def removeRule(self, voi: Key, index: int) -> Steps[Result]:
        """Remove a rule. A node of the user's own stays in the scene.

        Args:
            voi: The VOI's number or name.
            index: Its place in `rules`, from 0.
        """
        return seeding.remove_rule(self._session, voi, index)

    @operation
    def saveVoiRules(self, voi: Key, folder: str, *, overwrite: bool = False) -> Steps[str]:
        """Save a VOI with its reception planes and rules, for `findTracts(atlas=folder)` on another scan.

        Args:
            voi: The VOI's number or name.
            folder: Where to write.
            overwrite: Replace what an earlier call wrote there.
        """
        return exports.save_voi_rules(self._session, voi, folder, overwrite)

    # Named tracts

    @describing(AllKeywords)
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
        fibres: Any = None,
        maps: Mapping[str, Any] | None = None,
        discardEdits: bool = False,
        **parameters: Any,
    ) -> Steps[Result]:
        """Named tracts from the current VOIs, as `autovoi.find_tracts`.

        Args:
            volume: A DTI or DWI node; by default the current input.
            mask: A label map or segmentation of the brain; by default the one that the scan has, or else automatic.
            only: The names of the tracts to find; "CST" stands for both sides, and "all" for every one.
            atlas: An atlas folder, saved ROIs or "landmarks", instead of the built-in atlas.
            templates: A folder of a lab's templates, instead of an atlas.
            template: Which of them to use, with fusion="single".
            t1: This scan's T1 image, aligned with it, as a node or a file.
            transform: A transform node or ITK file that takes the place of the registration.
            fibres: Another program's tractogram, as a fibre node or a file. Its fibres are named, and none are tracked.
            maps: As for `setMaps`. By default those that are set.
            discardEdits: Go ahead even if that replaces VOIs that were edited.
            **parameters: Those below, with voiCount for count. They stay set; None returns one to the method.
        """
        options: dict[str, Any] = {"only": only, "atlas": atlas, "templates": templates, "template": template}
        options |= {"t1": t1, "transform": transform, "fibres": fibres, "maps": maps}
        return tracts.find(self._session, volume, mask, discardEdits, options, parameters)

    @operation
    def setMaps(self, maps: Mapping[str, Any] | None) -> Steps[Result]:
        """Measure further images along this scan's tracts, from now on. Nothing is tracked again.

        Args:
            maps: Volume nodes or files by name, as in {"odi": node}, that are aligned with the scan in the views.
                They take the place of the earlier ones.
        """
        return own_data.set_maps(self._session, maps)

    def maps(self) -> dict[str, Any]:
        """The volume nodes of `setMaps`, by name."""
        return own_data.maps(self._session)

    def tractogram(self) -> dict[str, Any] | None:
        """None unless the tracts were chosen from a tractogram. Its `node` is None if that was a file or is deleted."""
        return own_data.tractogram(self._session)

    def setLesion(self, source: Any, *, segment: str | int = "") -> None:
        """Choose the current scan's lesion, for the next `findTracts`.

        Args:
            source: A segmentation or label map that is aligned with the scan in the views. With None a large abnormal
                region is looked for, and with "none" it is not.
            segment: A segment's ID or name, or a label's number. By default all of them count.
        """
        lesions.choose(self._session, source, segment)

    def lesion(self) -> dict[str, Any]:
        """The chosen "node", "segment" and "looking"; the `Lesion` "used", the node "shown", and whether "stale"."""
        return lesions.summary(self._session)

    def adoptAbnormalRegion(self) -> tuple[Any, str]:
        """Copy the noticed region to a segmentation of your own, and choose it. Returns the node and the segment ID."""
        return lesions.adopt(self._session)

    def colourByDistance(self, names: Sequence[str] | str | None = None, on: bool = True) -> None:
        """Colour tracts by each point's distance to the lesion, with a legend.

        Args:
            names: The tracts; by default all.
            on: False gives them their own colours back.
        """
        tract_looks.colour_by_distance(self._session, names, bool(on))

    @operation
    def showMargins(
        self, names: Sequence[str] | str | None, *, marginMm: float = 5.0, surface: bool = True, outline: bool = True
    ) -> Steps[list[Any]]:
        """Show tracts with a margin, which follows their fibres. Returns the model nodes.

        Args:
            names: The tracts, or None for all.
            marginMm: From the fibres to the surface, from 1 to 20.
            surface: Show it in 3D.
            outline: Show it on the slices. With neither, the models are removed.
        """
        return tract_looks.show_margins(self._session, names, marginMm, surface, outline)

    def tractLook(self, name: str) -> dict[str, Any]:
        """How a tract is shown: "byDistance", "marginMm" (or None), "surface" and "outline".

        Args:
            name: The tract.
        """
        return tract_looks.look_of(self._session, name)

    def tractTable(self) -> list[Row]:
        """The rows of the tracts' bundles.csv, with colour, visible and group."""
        return tracts.table(self._session)

    def setTractVisible(self, name: str, visible: bool) -> None:
        """Show or hide a tract.

        Args:
            name: The tract's name.
            visible: True to show, False to hide.
        """
        tracts.set_visible(self._session, {name: visible})

    def showOnlyTracts(self, names: Sequence[str] | None) -> None:
        """Show some tracts alone.

        Args:
            names: Their names, or None for all.
        """
        tracts.show_only(self._session, names)

    def centreViewsOnTract(self, name: str) -> None:
        """Move the slices and the cameras to a tract.

        Args:
            name: The tract's name.
        """
        tracts.centre_views(self._session, name)

    @operation
    def plotProfile(self, name: str, measure: str = "fa", *, spread: bool = False) -> Steps[Any]:
        """A chart of a measure along a tract, with the other side's if there is one.

        Args:
            name: The tract's name.
            measure: Such as "fa" or "md", or the name of one of the `maps`.
            spread: Also draw one standard deviation over the fibres, above and below.
        """
        return tracts.plot_profile(self._session, name, measure, bool(spread))

    # A tract's ROIs

    @operation
    def showTractRois(self, name: str) -> Steps[Any]:
        """A segmentation of a tract's ROIs, to paint. A segment's name starts with its role.

        Args:
            name: The tract's name.
        """
        return rois.show(self._session, name)

    @operation
    def closeTractRois(self) -> Steps[Result]:
        """Remove that segmentation, after tracking its tract again if it was painted."""
        return rois.close(self._session)

    @operation
    def retrackTract(self, name: str) -> Steps[Result]:
        """Track one tract again from its ROIs as they are now, and hide those.

        Args:
            name: The tract's name.
        """
        return rois.retrack(self._session, name)

    @operation
    def createTractRule(self, name: str, operator: str, shape: str = "plane") -> Steps[Any]:
        """Add a new markup as a rule of a tract, track that again, and return the markup.

        Args:
            name: The tract's name.
            operator: "and" or "or" for a region that fibres must meet, "not" for one that they must avoid.
            shape: "plane" or "box".
        """
        return tract_rules.create(self._session, name, operator, shape)

    def tractRules(self, name: str) -> list[tuple[str, Any]]:
        """(operator, markup) for each of a tract's rules.

        Args:
            name: The tract's name.
        """
        return tract_rules.rules(self._session, name)

    @operation
    def removeTractRule(self, name: str, index: int) -> Steps[Result]:
        """Remove one rule of a tract, and track that again.

        Args:
            name: The tract's name.
            index: The rule's place in `tractRules`.
        """
        return tract_rules.remove(self._session, name, index)

    @operation
    def takeTractMoves(self) -> Steps[Result]:
        """Track again each tract that has a plane or box which was moved or deleted."""
        return tract_rules.take_moves(self._session)

    @operation
    def tractFromRois(self, name: str, segmentation: Any) -> Steps[Result]:
        """Add a tract of your own.

        Args:
            name: The tract's name.
            segmentation: Segments whose names start with seed, include, any, exclude, stop, within, corridor, start
                or end.
        """
        return rois.tract_from(self._session, name, segmentation)

    @operation
    def saveRois(self, folder: str, *, only: Sequence[str] | None = None, overwrite: bool = False) -> Steps[str]:
        """Save the tracts' ROIs and rules with the scan, for `findTracts(atlas=folder)` on another.

        Args:
            folder: Where to write.
            only: The names of the tracts; by default all.
            overwrite: Replace what an earlier call wrote there.
        """
        return exports.save_rois(self._session, folder, only, overwrite)

    # A lab's own scans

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
        """Add the scan and its tracts' ROIs to a lab's templates.

        Args:
            templates: Their folder.
            name: The new template's; by default the input's.
            only: The names of the tracts; by default all.
            t1: This scan's T1 image, aligned with it, as a node or a file.
            overwrite: Replace what an earlier call wrote there.
        """
        return exports.add_template(self._session, templates, name, only, t1, overwrite)

    @operation
    def propagate(
        self, source: Any, bundles: Any, *, t1: Any = None, sourceT1: Any = None, transform: Any = None, **options: Any
    ) -> Steps[Result]:
        """Track the counterparts of another scan's bundles (Autotract).

        Args:
            source: That scan, as a file or a DTI node.
            bundles: A folder of fibre files, or a list of fibre nodes.
            t1: This scan's T1 image, aligned with it, as a node or a file.
            sourceT1: The source's T1 image, as a node or a file.
            transform: A transform node or ITK file that takes the place of the registration.
            **options: Further keywords of `autovoi.propagate`.
        """
        options |= {"t1": t1, "source_t1": sourceT1, "transform": transform}
        return tracts.propagate(self._session, source, bundles, options)

    @operation
    def prune(self, bundle: Key, like: Key) -> Steps[Any]:
        """Apply Autotract's pruning to a bundle. Returns the new node.

        Args:
            bundle: A tract's name, or a VOI's number or name.
            like: The tract or VOI's bundle that it should resemble.
        """
        return toolbox.prune(self._session, bundle, like)

    # Toolbox

    @operation
    def pickBundle(self, pointWorld: Sequence[float], *, normalWorld: Sequence[float] | None = None) -> Steps[Any]:
        """Track the stable fibre mass's segment at a point. Returns its node.

        Args:
            pointWorld: Right, front and up in millimetres, as the views show them.
            normalWorld: The normal of the slice that the point was picked in.
        """
        return toolbox.pick(self._session, pointWorld, normalWorld)

    @operation
    def trackWholeBrain(self) -> Steps[Any]:
        """Seed all of the white matter. Returns the node."""
        return toolbox.track_whole_brain(self._session)

    @operation
    def cluster(self, bundle: Key, *, count: int = 2, distance: str = "mean") -> Steps[list[Any]]:
        """Split a bundle into clusters of like fibres. Returns their nodes.

        Args:
            bundle: A tract's name, or a VOI's number or name.
            count: How many clusters.
            distance: Between two fibres: "mean", "closest" or "hausdorff".
        """
        return toolbox.cluster(self._session, bundle, count, distance)

    @operation
    def contrastVois(self, a: Key, b: Key) -> Steps[tuple[Any, Any]]:
        """Compare two VOIs. Returns a table of each measure's detectability, and their three-phase plot.

        Args:
            a: One VOI's number or name.
            b: The other's.
        """
        return toolbox.contrast(self._session, a, b)

    # Export

    @operation
    def exportBundles(self, folder: str, *, format: str = "vtp", overwrite: bool = False) -> Steps[str]:
        """Write the VOIs and their bundles as `autovoi run` does, in the input's own space.

        Args:
            folder: Where to write.
            format: Of the fibre files: "vtp", "vtk", "tck", "trk" or "trx".
            overwrite: Replace what an earlier call wrote there.
        """
        return exports.export_bundles(self._session, folder, {"format": format, "overwrite": overwrite})

    @operation
    def exportTracts(self, folder: str, *, format: str = "vtp", overwrite: bool = False) -> Steps[str]:
        """Write the tracts, profiles and report as `autovoi tracts` does, in the input's own space.

        After `registerAnatomy`, tracts and masks are also written in the anatomy's space.

        Args:
            folder: Where to write.
            format: Of the fibre files: "vtp", "vtk", "tck", "trk" or "trx".
            overwrite: Replace what an earlier call wrote there.
        """
        return exports.export_tracts(self._session, folder, {"format": format, "overwrite": overwrite})

    @operation
    def registerAnatomy(self, image: Any, *, series: str | int | None = None) -> Steps[dict[str, Any] | None]:
        """Move the scan and its results rigidly on to an anatomical image, and overlay them. Returns `anatomy()`.

        Args:
            image: A T1, T2 or FLAIR of the same patient: a volume node, a file or a DICOM folder.
            series: The number of the DICOM series, if the folder has several.
        """
        return anatomy.register(self._session, image, series)

    def anatomy(self) -> dict[str, Any] | None:
        """The registration's "volume" and "transform" nodes, "match", "fit", "message" and "overlay"; or None."""
        return anatomy.summary(self._session)

    def showAnatomy(self, *, overlay: bool = True) -> None:
        """Put the anatomical image in the slice views.

        Args:
            overlay: Show the scan's direction colours over it.
        """
        anatomy.show(self._session, overlay)

    @operation
    def exportDicom(
        self,
        reference: str,
        folder: str,
        *,
        only: Sequence[str] | str | None = None,
        series: str | int | None = None,
        align: str = "auto",
        overwrite: bool = False,
    ) -> Steps[Any]:
        """Write the tracts as they are shown, as `autovoi.export_dicom` does. Returns its `DicomExport`.

        Args:
            reference: The folder of the reference series, or one of its files.
            folder: Where to write.
            only: The names to export, hidden or not. By default all that are not hidden.
            series: The number of the reference series, if its folder has several.
            align: "auto" checks the tracts' place against the series; "none" keeps the scan's own coordinates.
            overwrite: Replace what an earlier call wrote there.
        """
        return dicom_export.export(self._session, reference, folder, only, series, align, overwrite)

    @operation
    def saveDwi(self, path: str, *, overwrite: bool = False) -> Steps[str]:
        """Write the corrected DWI with its turned gradients, as `autovoi.save_dwi`, in the input's own space.

        Args:
            path: The image to write, ending in .nii or .nii.gz. The .bval and .bvec go beside it.
            overwrite: Replace files that are there, unless the scan was read from them.
        """
        return exports.save_dwi(self._session, path, overwrite)

    @operation
    def addTensors(self, bundles: Sequence[Key] | None = None) -> Steps[list[Any]]:
        """Put tensors and FA on fibres, for SlicerDMRI, until they are tracked again. Returns their nodes.

        Args:
            bundles: Tracts' names, or VOIs' numbers or names; by default all.
        """
        return exports.set_tensors(self._session, bundles, True)

    @operation
    def removeTensors(self) -> Steps[list[Any]]:
        """Take tensors and FA off all fibres, which makes a saved scene small again. Returns their nodes."""
        return exports.set_tensors(self._session, None, False)

    # For a panel

    def followViews(self) -> Any:
        """Hide the results while a slice view shows another scan, and return that scan; otherwise None."""
        return scans.follow_views(self._session)

    def otherScans(self) -> list[Any]:
        """The scans whose results are hidden because another is chosen. A deleted one is None."""
        return [case.nodes.get("Input") for case in self._session.cases.others()]

    def outputNodes(self) -> list[Any]:
        """Every node that the module has made, for any scan. None of them is an input."""
        return self._session.store.outputs()

    def isSettled(self) -> bool:
        """False while a job has changed only some of the nodes, or the user holds a plane or box."""
        return not (self._session.is_drawing or self._session.drags.active)

    def release(self) -> None:
        """Stop observing the scene. Call it when a Logic of your own is no longer needed."""
        self._session.release()
