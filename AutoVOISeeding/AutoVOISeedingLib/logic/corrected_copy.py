"""A scan whose distortion is corrected becomes a new input, so the scan as it was keeps all that was made on it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from slicer.i18n import tr as _

from autovoi.core.regions import Region
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import lesions, own_data, scans
from AutoVOISeedingLib.logic.cases import OWN_MAP, UNCORRECTED
from AutoVOISeedingLib.logic.session import Session
from AutoVOISeedingLib.nodes import anatomy as anatomy_nodes
from AutoVOISeedingLib.nodes import regions, segments, volumes

if TYPE_CHECKING:
    import numpy as np

    from autovoi.jobs.analysis import Analysis
    from autovoi.models.distortion import ShiftField

_TEXTS = ("SeriesUid", "AnatomyUid", "NoLesion", "LesionSegment", "Controls")


def _add_mask(session: Session, name: str, mask: "np.ndarray", analysis: "Analysis") -> Any:
    nodes = session.nodes
    node = session.scene.AddNewNodeByClass(segments.SEGMENTATION, session.scene.GenerateUniqueName(nodes.titled(name)))
    node.SetAndObserveTransformNodeID(nodes.get("Input").GetTransformNodeID())
    segments.write_segments(
        node, [segments.Segment("mask", name, lesions.COLOUR, mask.ravel().nonzero()[0])], analysis.stored
    )
    return node


def choose_corrected(session: Session, analysis: "Analysis", fields: "tuple[ShiftField, ...]") -> Steps[None]:
    """Make `analysis` the input. The user's mask, lesion and maps follow: as copies moved by `fields`, if need be."""
    before = session.nodes
    scan, grid, maps = before.get("Input"), analysis.grid, own_data.maps(session)
    is_dwi = bool(scan.IsA(volumes.DWI_NODE))
    drawn = {"Lesion": lesions.source_of(before)}
    if is_dwi and before.get("Mask"):  # tensors are masked already
        drawn["Mask"] = regions.region_of(before.get("Mask"), scan)
    images = yield from own_data.read_maps(session, maps)

    def moved(work: Work) -> "tuple[dict[str, np.ndarray], list[Any]]":
        on_scan = {
            role: one for role, one in drawn.items() if isinstance(one, Region) and one.grid.shares_lattice(grid)
        }
        masks = {role: region.on(grid) for role, region in on_scan.items()}
        for field in fields:
            masks = {role: field.corrected_mask(mask) for role, mask in masks.items()}
        return masks, [engine.maps.unwarped_map(replace(image, is_distorted=True), analysis.dti) for image in images]

    masks, corrected = yield from session.compute(moved)
    with session.changing():
        add = engine.scans.add_dwi_node if is_dwi else engine.scans.add_tensor_node
        node = add(session.scene, analysis, _("{scan} corrected").format(scan=scan.GetName()))
        node.SetAndObserveTransformNodeID(scan.GetTransformNodeID())
        anatomy_nodes.put_beside(node, scan)
        scans.setInput(session, node, None)
        nodes = session.nodes
        nodes.set(UNCORRECTED, scan)
        for name in _TEXTS:
            nodes.set_text(name, before.text(name))
        for role in drawn:
            nodes.set(role, before.get(role))
        for role, mask in masks.items():
            before.get(role).SetDisplayVisibility(False)
            nodes.set(role, _add_mask(session, _("Lesion") if role == "Lesion" else _("Mask"), mask, analysis))
            nodes.get(role).SetDisplayVisibility(role == "Lesion")
        if "Lesion" in masks:
            nodes.set_text("LesionSegment", "")
        for (name, own), image, new in zip(maps.items(), images, corrected, strict=True):
            if new.values is not image.values:
                own = anatomy_nodes.add_volume(session.scene, nodes.titled(name), new.values, new.grid)
                own.SetAndObserveTransformNodeID(scan.GetTransformNodeID())
            nodes.set(OWN_MAP + name.encode().hex(), own)
    dwi = analysis.scan.dwi
    session.cases.current.reader.imported_signal = None if dwi is None or is_dwi else dwi.signal.values()
    yield from session.analysis()
