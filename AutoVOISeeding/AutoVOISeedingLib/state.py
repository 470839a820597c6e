"""All that has been found and edited for one scan, and its text form in the parameter node.

VOI voxels live in the segmentation and fibres in their nodes; the text holds the rest.
"""

import hashlib
import json
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.bundles.deviation import Deviation
from autovoi.bundles.nodes import Course
from autovoi.bundles.streamlines import Streamlines
from autovoi.core import findings
from autovoi.core.grid import Grid
from autovoi.core.parameters import Settings, as_meant_in, names
from autovoi.core.regions import Region, Rule
from autovoi.core.statuses import Status
from autovoi.core.work import Work
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.bundles import Bundles
from autovoi.models.dti import DTI
from autovoi.planning.lesions.distances import POINT_DISTANCES, point_distances, with_other_sides
from autovoi.planning.lesions.lesion import Lesion
from autovoi.toolbox import editing
from autovoi.toolbox.editing import Choice, Edit, FibreEdit
from autovoi.tractometry.controls import Band, Controls
from autovoi.tractometry.deviations import assessed
from autovoi.tracts.protocols import Orientation, Prior, Protocol, Roi, Role
from autovoi.tracts.voi_names import named_after
from autovoi.vois.collection import Vois
from autovoi.vois.courses import VoiCourse
from autovoi.vois.voi import Voi
from AutoVOISeedingLib.encoding import packed, unpacked

Key = int | str
"""A VOI's number, or a tract's name."""
Link = tuple[str, str]
"""Where a rule's region comes from: the reference role of a node, and a segment ID if that is a segmentation."""


@dataclass(frozen=True, eq=False)
class State:
    """Never changed, only replaced, so that undo is a list of these."""

    analysis: Analysis
    signature: list[float]
    vois: Vois | None = None
    links: dict[int, tuple[Link, ...]] = field(default_factory=dict)
    """For each VOI, one link for each of its rules."""
    bundles: dict[int, tuple[str, Bundle]] = field(default_factory=dict)
    """For each VOI, its bundle and the `recipe` that it was made by."""
    tracts: Bundles | None = None
    settings: Settings | None = None
    """The parameters that the VOIs' bundles were tracked with."""
    tracking: Mapping[str, object] = field(default_factory=dict)
    """The model and the other values that were then in effect."""
    edits: dict[Key, tuple[Edit, ...]] = field(default_factory=dict)
    """What was done to each bundle's fibres, to be done again whenever it is tracked."""
    unpainted: dict[str, Protocol] = field(default_factory=dict)
    """The ROIs of each painted tract as the atlas placed them. A tract that the user made has none here."""
    originals: dict[str, Tracked] = field(default_factory=dict)
    """The fibres of each tract that was made from VOIs, before any edit. They are never tracked again."""

    @property
    def dti(self) -> DTI:
        return self.analysis.dti

    def with_vois(self, vois: Vois) -> "State":
        """Bundles follow their VOI's name and colour. With other voxels they go, unless they were edited."""
        bundles, before = {}, {voi.id: voi for voi in self.vois or ()}
        for voi in vois:
            if voi.id in self.bundles and (voi.id in self.edits or np.array_equal(voi.voxels, before[voi.id].voxels)):
                made_by, bundle = self.bundles[voi.id]
                if (bundle.name, bundle.colour) != (voi.name, voi.colour):
                    bundle = replace(bundle, name=voi.name, colour=voi.colour)
                bundles[voi.id] = made_by, bundle
        links = {voi.id: self.links[voi.id] for voi in vois if voi.rules}
        edits = {key: made for key, made in self.edits.items() if isinstance(key, str) or key in vois}
        return replace(self, vois=vois, links=links, bundles=bundles, edits=edits)

    def with_tracts(self, tracts: Bundles) -> "State":
        """What is known of tracts that are no longer among them goes, and the record names those that were edited."""
        edits = {key: made for key, made in self.edits.items() if isinstance(key, int) or key in tracts}
        unpainted = {name: protocol for name, protocol in self.unpainted.items() if name in tracts}
        by_hand = {
            "edited_tracts": [one.name for one in tracts if one.details.get("edited") or one.name in unpainted],
            "own_tracking": {name: own for name, own in tracts.own_tracking.items() if name in tracts},
        }
        chosen = {name: value for name, value in (tracts.chosen | by_hand).items() if value or name not in by_hand}
        protocols = tuple(protocol for protocol in tracts.protocols if protocol.name in tracts)
        items = tracts.items if tracts.lesion is None else with_other_sides(tracts.items)
        tracts = replace(tracts, items=items, protocols=protocols, chosen=chosen, used_vois=None)
        made = {bundle.name for bundle in items if bundle.details.get("made_from")}
        originals = {name: tracked for name, tracked in self.originals.items() if name in made}
        return replace(self, tracts=tracts if items else None, edits=edits, unpainted=unpainted, originals=originals)

    def joined_by(self, new: Bundles, work: Work) -> "State":
        """With the tracts of `new` beside the others, or in the place of those of the same name."""
        if (old := self.tracts) is None:
            return self.with_tracts(assessed(new, work))
        items = {bundle.name: bundle for bundle in (*old, *new)}
        protocols = (*(protocol for protocol in old.protocols if protocol.name not in new), *new.protocols)
        chosen = old.chosen | {"own_tracking": old.own_tracking | new.own_tracking}
        joined = replace(old, items=tuple(items.values()), protocols=protocols, chosen=chosen)
        return self.with_tracts(assessed(joined, work, [bundle.name for bundle in new]))

    def without(self, keys: Collection[Key]) -> "State":
        """A VOI goes with its bundle."""
        state = self
        if self.vois is not None and (numbers := [key for key in keys if isinstance(key, int)]):
            state = self.with_vois(self.vois.delete(*numbers))
        if self.tracts is not None and any(isinstance(key, str) for key in keys):
            items = tuple(bundle for bundle in self.tracts if bundle.name not in keys)
            state = state.with_tracts(replace(self.tracts, items=items))
        return state

    def with_edits(self, key: Key, edits: tuple[Edit, ...]) -> "State":
        return replace(self, edits={one: made for one, made in (self.edits | {key: edits}).items() if made})

    def results_with(self, key: Key, settings: Settings) -> Bundles:
        """The tracts, or a VOI's bundle alone, for the engine to edit. `settings` are the current parameters."""
        if isinstance(key, str):
            assert self.tracts is not None
            return self.tracts
        assert self.vois is not None
        settings = self.settings or replace(settings, method=self.vois.settings.method)
        return Bundles(self.analysis, (self.bundles[key][1],), settings, command="run", chosen=dict(self.tracking))

    def with_results(self, key: Key, results: Bundles) -> "State":
        """The reverse of `results_with`."""
        if isinstance(key, str):
            return self.with_tracts(results)
        return replace(self, bundles=self.bundles | {key: (self.bundles[key][0], results.items[0])})

    def adopting(self, key: Key, fibres: Streamlines, settings: Settings, work: Work) -> "State":
        """With a bundle's fibres as another module left them."""
        results = self.results_with(key, settings)
        bundle = results.items[0] if isinstance(key, int) else results[key]
        tracked, choice = editing.adopted(bundle.tracked, fibres)
        earlier = self.edits.get(key, ()) if len(choice.ends) else ()
        state = self.with_results(key, editing.with_fibres(results, bundle.name, tracked, work))
        return state.with_edits(key, (*earlier, choice))

    def relabelled(self, key: Key, name: str, colour: tuple[float, float, float]) -> "State":
        """A tract with another name becomes the user's own. A name that is empty or taken is not given."""
        if isinstance(key, int):
            assert self.vois is not None
            name = name if name and name not in self.vois else self.vois[key].name
            vois = tuple(replace(voi, name=name, colour=colour) if voi.id == key else voi for voi in self.vois)
            return self.with_vois(replace(self.vois, items=vois, edited=True))
        tracts, state = self.tracts, self
        assert tracts is not None
        bundle = replace(tracts[key], colour=colour)
        if name and name not in tracts:
            bundle = replace(bundle, name=name, details=bundle.details | {"title": name})
            tracts = as_added(tracts, {name: key})
            state = replace(self, unpainted=self.unpainted | {name: Protocol.named(name)})
            state = state.with_edits(name, self.edits.get(key, ()))
            if key in self.originals:
                state = replace(state, originals=self.originals | {name: self.originals[key]})
        items = tuple(bundle if one.name == key else one for one in tracts)
        labels = {"name": bundle.name, "colour": colour, "title": bundle.details.get("title", "")}
        protocols = tuple(replace(one, **labels) if one.name == key else one for one in tracts.protocols)
        return state.with_tracts(replace(tracts, items=items, protocols=protocols))

    def is_by_hand(self, name: str) -> bool:
        """Whether the user made or renamed a tract."""
        return name in self.unpainted and not self.unpainted[name].rois

    def with_voi_names(self, numbers: Collection[int], work: Work) -> "State":
        """With those of these VOIs that have a bundle compared with the atlas's tracts, and named."""
        fibres = {number: self.bundles[number][1].fibres for number in numbers if number in self.bundles}
        of_atlas = tuple(tract for tract in self.tracts or () if not self.is_by_hand(tract.name))
        if self.vois is None or self.tracts is None or not (fibres and of_atlas):
            return self
        return self.with_vois(named_after(self.vois, fibres, replace(self.tracts, items=of_atlas), work))

    def filled(self) -> dict[Key, Bundle]:
        """The bundles that have fibres, and so a node."""
        bundles: dict[Key, Bundle] = {number: bundle for number, (_recipe, bundle) in self.bundles.items()}
        bundles |= {bundle.name: bundle for bundle in self.tracts or ()}
        return {key: bundle for key, bundle in bundles.items() if len(bundle.fibres)}

    def stale(self, settings: Settings) -> list[Voi]:
        """The VOIs whose bundle is missing, or was made otherwise than `settings` would make it."""
        made_by = {number: digest for number, (digest, _bundle) in self.bundles.items()}
        return [voi for voi in self.vois or () if made_by.get(voi.id) != recipe(voi, settings)]

    def bundle_of(self, number: int) -> Bundle | None:
        return self.bundles[number][1] if number in self.bundles else None


def as_added(results: Bundles, sources: Mapping[str, str], origin: Bundles | None = None) -> Bundles:
    """With a record of how each of `sources` was tracked: as the bundle that it names in `origin`, or in `results`."""
    origin, own = results if origin is None else origin, {}
    for name, source in sources.items():
        settled = {"model": origin.model_of(source), "tracker": origin.chosen.get("tracker")}
        own[name] = origin.own_tracking.get(source, origin.settings.of("tracking") | settled)
    return replace(results, chosen=results.chosen | {"own_tracking": results.own_tracking | own})


def _pack(array: np.ndarray) -> str:
    return packed(array.tobytes())


def _unpack(text: str, dtype: type) -> np.ndarray:
    return np.frombuffer(unpacked(text), dtype).copy()


def _region_text(region: Region) -> dict[str, Any]:
    return {
        "shape": region.grid.shape,
        "affine": region.grid.affine.tolist(),
        "cells": _pack(region.cells),
        "flat": region.flat,
    }


def _region(text: dict[str, Any]) -> Region:
    return Region(
        Grid(text["shape"], text["affine"]), _unpack(text["cells"], bool).reshape(text["shape"]), text["flat"]
    )


def _digest(voi: Voi) -> int:
    return zlib.crc32(voi.voxels.astype(np.int64).tobytes())


def _course_text(course: VoiCourse) -> list[Any]:
    return [course.points_ras.tolist(), course.radii_mm.tolist(), course.ends_mm.tolist()]


def _course(text: list[Any]) -> VoiCourse:
    return VoiCourse(*map(np.array, text))


def _voi_text(voi: Voi) -> dict[str, Any]:
    courses = {"courses": list(map(_course_text, voi.courses))} if voi.courses else {}
    return courses | {
        "id": voi.id,
        "voxels": _digest(voi),
        "planes": voi.planes,
        "seeds": voi.seeds,
        "reception": voi.reception and [_region_text(plane) for plane in voi.reception],
        "rules": [[rule.operator, _region_text(rule.region)] for rule in voi.rules],
    }


# fmt: off
_FIRST = (
    "method", "planes", "seeds", "tracker", "step_mm", "stop_below", "max_angle", "min_length_mm", "max_length_mm",
    "random_seed", "anisotropy", "placement", "noise", "inertia", "puncture", "power", "measures",
)
"""The parameters that every scene's recipes have."""
# fmt: on


def recipe(voi: Voi, settings: Settings) -> str:
    """A digest of all that a VOI's bundle depends on."""
    own = {name: value for name in ("planes", "seeds") if (value := getattr(voi, name))}
    values = {name: getattr(settings, name) for name in ("method", *names("planes", "tracking", "measures"))} | own
    # A later parameter counts only once it is set, so that a bundle in a scene that has no such parameter stays fresh.
    defaults = Settings()
    values = {name: value for name, value in values.items() if name in _FIRST or value != getattr(defaults, name)}
    if values["method"] == "voxelwise":  # as the scenes of earlier releases call it
        values["method"] = "refined"
    if not voi.courses:  # then nothing guides its bundle, which follows the tensors by default
        values.pop("prior_strength", None)
        if values.get("model") == "tensor":
            del values["model"]
    return hashlib.sha256(json.dumps([values, _voi_text(voi)]).encode()).hexdigest()[:16]


def _vector(values: Any) -> np.ndarray | None:
    return None if values is None else np.array(values)


_checksums: WeakKeyDictionary[Streamlines, int] = WeakKeyDictionary()


def _checksum(fibres: Streamlines) -> int:
    if fibres not in _checksums:
        _checksums[fibres] = zlib.crc32(fibres.points_ras.tobytes(), zlib.crc32(fibres.offsets.tobytes()))
    return _checksums[fibres]


def _edit_text(edit: Edit) -> dict[str, Any]:
    return {"ends": _pack(edit.ends), "kept": _pack(edit.kept)} if isinstance(edit, Choice) else vars(edit)


def _edit(text: dict[str, Any]) -> Edit:
    if "ends" in text:
        return Choice(_unpack(text["ends"], np.float32).reshape(-1, 6), _unpack(text["kept"], bool))
    points, normal, eye = np.array(text["points_ras"]), _vector(text["normal_ras"]), _vector(text["eye_ras"])
    return FibreEdit(text["kind"], points, text["radius_mm"], normal, text["depth_mm"], eye)


def _is_changed(text: dict[str, Any], fibres: Streamlines) -> bool:
    """Whether a node's fibres are not those that were stored, as after a session without this extension."""
    count = len(_unpack(text["stops"], np.uint8)) // 2
    return count != len(fibres) or text.get("checksum", _checksum(fibres)) != _checksum(fibres)


def _bundle_text(bundle: Bundle) -> dict[str, Any]:
    plain = {
        name: getattr(bundle, name)
        for name in ("name", "colour", "statistics", "status", "reason", "voi_id", "details", "direction")
    }
    plain["course"] = bundle.course and vars(bundle.course)
    plain["cross_sections_mm2"] = bundle.cross_sections_mm2
    plain["deviations"] = bundle.deviations and [vars(deviation) for deviation in bundle.deviations]
    plain["checksum"] = _checksum(bundle.fibres)
    return plain | {"stops": _pack(bundle.tracked.stops), "rejections": bundle.rejections}


def _deviation(text: dict[str, Any]) -> Deviation:
    fields: dict[str, Any] = {name: tuple(text[name]) for name in ("place_ras", "nodes")}
    return Deviation(**text | fields)


def _bundle(text: dict[str, Any], fibres: Streamlines, point_values: dict[str, np.ndarray]) -> Bundle | None:
    """None if its node was deleted. If that was edited, the fibres are left for `State.adopting`."""
    stops = _unpack(text["stops"], np.uint8).reshape(-1, 2)
    if len(stops) and not len(fibres):
        return None
    if _is_changed(text, fibres):
        fibres, stops, point_values = Streamlines.of([]), stops[:0], {}
    plain = {name: text[name] for name in ("name", "statistics", "reason", "voi_id", "details")}
    tracked, course = Tracked(fibres, stops, Counter(text["rejections"])), text.get("course")
    return Bundle(
        colour=tuple(text["colour"]),
        tracked=tracked,
        status=Status(text["status"]),
        direction=_vector(text["direction"]),
        course=course and Course(np.array(course["line_ras"]), tuple(course["ends"])),
        point_values=point_values,
        cross_sections_mm2=_vector(text.get("cross_sections_mm2")),
        deviations=None if text.get("deviations") is None else tuple(map(_deviation, text["deviations"])),
        **plain,
    )


def _prior_text(prior: Prior) -> dict[str, Any]:
    text = vars(prior) | {"core": prior.core and _region_text(prior.core)}
    if (orientation := prior.orientation) is not None:
        grid = orientation.grid
        text["orientation"] = {"shape": grid.shape, "affine": grid.affine, "vectors": _pack(orientation.vectors)}
    return text


def _prior(text: dict[str, Any]) -> Prior:
    orientation = None
    if saved := text["orientation"]:
        vectors = _unpack(saved["vectors"], np.int8).reshape(*saved["shape"], 3)
        orientation = Orientation(Grid(saved["shape"], saved["affine"]), vectors)
    return Prior(
        orientation=orientation,
        core=text["core"] and _region(text["core"]),
        centre_line_ras=_vector(text["centre_line_ras"]),
        seeds_per_ml=text["seeds_per_ml"],
        beside_lesion=text.get("beside_lesion", False),
    )


_protocol_texts: WeakKeyDictionary[Protocol, dict[str, Any]] = WeakKeyDictionary()
"""Every edit stores the state anew, and packing all the tracts' regions each time would be felt."""


def _protocol_text(protocol: Protocol) -> dict[str, Any]:
    if protocol not in _protocol_texts:
        rois = [[roi.name, roi.role, list(map(_region_text, roi.regions)), roi.covered] for roi in protocol.rois]
        prior = protocol.prior and _prior_text(protocol.prior)
        _protocol_texts[protocol] = vars(protocol) | {"rois": rois, "prior": prior}
    return _protocol_texts[protocol]


def _protocol(text: dict[str, Any]) -> Protocol:
    rois = tuple(
        Roi(name, Role(role), tuple(map(_region, regions)), covered) for name, role, regions, covered in text["rois"]
    )
    fields: dict[str, Any] = {"rois": rois, "colour": tuple(text["colour"]), "direction": _vector(text["direction"])}
    if text.get("prior"):
        fields["prior"] = _prior(text["prior"])
    if "end_names" in text:
        fields["end_names"] = tuple(text["end_names"])
    return Protocol(**text | fields)


def _lesion_text(lesion: Lesion) -> dict[str, Any]:
    masks = {"mask": _pack(np.packbits(lesion.mask)), "oedema": _pack(np.packbits(lesion.oedema))}
    return masks | {"given": lesion.given, "push": lesion.push}


def _lesion(text: dict[str, Any], grid: Grid) -> Lesion:
    def volume(name: str) -> np.ndarray:
        return np.unpackbits(_unpack(text[name], np.uint8), count=grid.size).astype(bool).reshape(grid.shape)

    return Lesion(volume("mask"), volume("oedema"), grid, text["given"], text["push"])


_original_texts: WeakKeyDictionary[Tracked, dict[str, Any]] = WeakKeyDictionary()


def _original_text(original: Tracked, tract: Bundle) -> dict[str, Any]:
    """The fibres are left out while the tract's node holds them."""
    text = {"stops": _pack(original.stops), "rejections": dict(original.rejections)}
    if original.fibres is tract.fibres:
        return text
    if original not in _original_texts:
        _original_texts[original] = {"points": _pack(original.fibres.points_ras), "offsets": original.fibres.offsets}
    return text | _original_texts[original]


def _original(text: dict[str, Any], shown: Streamlines) -> Tracked:
    fibres = Streamlines(_unpack(text["points"], np.float32), text["offsets"]) if "points" in text else shown
    stops = _unpack(text["stops"], np.uint8).reshape(-1, 2)
    return Tracked(fibres, stops, Counter(text["rejections"])) if len(stops) == len(fibres) else Tracked.given(fibres)


@lru_cache(maxsize=1)  # as for the protocols
def _controls_text(controls: Controls) -> dict[str, Any]:
    bands = {
        name: {measure: _pack(np.array(band, np.float32)) for measure, band in own.items()}
        for name, own in controls.bands.items()
    }
    return {"count": controls.count, "bands": bands}


def _controls(text: dict[str, Any]) -> Controls:
    bands = {
        name: {measure: Band(*_unpack(band, np.float32).reshape(3, -1).astype(float)) for measure, band in own.items()}
        for name, own in text["bands"].items()
    }
    return Controls(text["count"], bands)


_VOIS_FIELDS = ("method", "chosen", "counts", "edited")
_TRACTS_FIELDS = ("command", "chosen", "tables", "files", "options")


def to_text(state: State) -> str:
    content: dict[str, Any] = {"signature": state.signature, "links": list(state.links.items())}
    content["settings"], content["tracking"] = state.settings and state.settings.as_dict(), state.tracking
    content["edits"] = [[key, list(map(_edit_text, edits))] for key, edits in state.edits.items()]
    content["unpainted"] = list(map(_protocol_text, state.unpainted.values()))
    content["bundles"] = [[made_by, _bundle_text(bundle)] for made_by, bundle in state.bundles.values()]
    if state.vois is not None:
        content["vois"] = {name: getattr(state.vois, name) for name in _VOIS_FIELDS}
        content["vois"] |= {"settings": state.vois.settings.as_dict(), "items": [_voi_text(voi) for voi in state.vois]}
        content["vois"]["runs_as"] = [[voi.id, voi.runs_as] for voi in state.vois]
        content["vois"]["findings"] = findings.stored(state.vois.own_findings)
    if state.tracts is not None:
        content["tracts"] = {name: getattr(state.tracts, name) for name in _TRACTS_FIELDS}
        content["tracts"] |= {
            "settings": state.tracts.settings.as_dict(),
            "items": [_bundle_text(b) for b in state.tracts],
        }
        content["tracts"]["findings"] = findings.stored(state.tracts.own_findings)
        content["tracts"]["protocols"] = [_protocol_text(protocol) for protocol in state.tracts.protocols]
        originals = state.originals.items()
        content["tracts"]["originals"] = {name: _original_text(one, state.tracts[name]) for name, one in originals}
        if state.tracts.lesion is not None:
            content["tracts"]["lesion"] = _lesion_text(state.tracts.lesion)
        if state.tracts.usual_fa is not None:
            content["tracts"]["usual_fa"] = _pack(state.dti.volume(state.tracts.usual_fa))
        if state.tracts.controls is not None:  # the study may be on another computer
            content["tracts"]["controls"] = _controls_text(state.tracts.controls)
    # Most of it is packed already, and every edit waits for this.
    return packed(json.dumps(content, default=lambda value: value.tolist()).encode(), zlib.Z_BEST_SPEED)


def parsed(text: str) -> dict[str, Any]:
    return json.loads(unpacked(text))


FibreReader = Callable[[int | str], tuple[Streamlines, dict[str, np.ndarray]]]
"""Gives the fibres and point values of a VOI number or a tract name."""


def _with_saved_vois(state: State, content: dict[str, Any], segments: list[Voi], fibres_of: FibreReader) -> State:
    saved = content["vois"]
    texts = {text["id"]: text for text in saved["items"]}
    items, unpainted, runs_as = [], set(), dict(saved.get("runs_as", ()))
    for voi in segments:
        if text := texts.get(voi.id):
            reception = text["reception"] and tuple(map(_region, text["reception"]))
            rules = tuple(Rule(operator, _region(region)) for operator, region in text["rules"])
            voi = replace(voi, planes=text["planes"], seeds=text["seeds"], reception=reception, rules=rules)
            voi = replace(voi, courses=tuple(map(_course, text.get("courses", ()))))
            if text["voxels"] == _digest(voi):
                unpainted.add(voi.id)
        items.append(replace(voi, runs_as=runs_as.get(voi.id)))
    bundles = {}
    for made_by, text in content["bundles"]:
        # A VOI that was painted after its bundle was made has lost it, unless that was edited.
        number = text["voi_id"]
        is_kept = number in unpainted or (number in state.edits and any(voi.id == number for voi in items))
        bundle = _bundle(text, *fibres_of(number)) if is_kept else None
        if bundle is not None:
            bundles[number] = made_by, bundle
    plain = {name: saved[name] for name in _VOIS_FIELDS}
    plain["own_findings"] = tuple(findings.restored(saved))
    plain["edited"] = saved["edited"] or not len(unpainted) == len(texts) == len(items)
    return replace(state, vois=Vois(state.dti, tuple(items), Settings(**saved["settings"]), **plain), bundles=bundles)


def _with_saved_tracts(state: State, saved: dict[str, Any], fibres_of: FibreReader) -> State:
    lesion = _lesion(saved["lesion"], state.dti.grid) if "lesion" in saved else None
    tracts = {}
    for text in saved["items"]:
        if bundle := _bundle(text, *fibres_of(text["name"])):
            if lesion is not None and len(bundle.fibres):  # the nodes do not hold these
                distances = {POINT_DISTANCES: point_distances(lesion, bundle.fibres.points_ras)}
                bundle = replace(bundle, point_values=bundle.point_values | distances)
            tracts[bundle.name] = bundle
    plain = {name: saved[name] for name in _TRACTS_FIELDS}
    plain["lesion"] = lesion
    if "usual_fa" in saved:
        plain["usual_fa"] = _unpack(saved["usual_fa"], np.uint8)[state.dti.voxels]
    if "controls" in saved:
        plain["controls"] = _controls(saved["controls"])
    plain["protocols"] = tuple(_protocol(text) for text in saved["protocols"] if text["name"] in tracts)
    plain["own_findings"] = tuple(findings.restored(saved, "own_warnings"))
    found = Bundles(state.analysis, tuple(tracts.values()), Settings(**saved["settings"]), **plain)
    originals = {name: _original(text, fibres_of(name)[0]) for name, text in saved.get("originals", {}).items()}
    return replace(state, originals=originals).with_tracts(found)


def _with_method(content: dict[str, Any]) -> dict[str, Any]:
    """Before version 3, VOIs do not say which method was in effect."""
    if "vois" not in content or "method" in content["vois"]:
        return content
    settings = as_meant_in(2, content["vois"]["settings"])
    vois = content["vois"] | {"settings": settings, "method": settings["method"]}
    return content | {"vois": vois, "settings": content.get("settings") and as_meant_in(2, content["settings"])}


def restored(content: dict[str, Any], analysis: Analysis, segments: list[Voi], fibres_of: FibreReader) -> State:
    """The state that `content` describes. `segments` are the segmentation's VOIs."""
    content = _with_method(content)
    links = {number: tuple(map(tuple, pairs)) for number, pairs in content["links"]}
    edits = {key: tuple(map(_edit, texts)) for key, texts in content.get("edits", ())}
    unpainted = {text["name"]: _protocol(text) for text in content.get("unpainted", ())}
    if "unpainted" not in content:  # version 2 says which tracts were edited, and not how
        unpainted = {name: Protocol.named(name) for name in _edited_tracts(content)}
    state = State(analysis, content["signature"], links=links, edits=edits, unpainted=unpainted)
    if content.get("settings"):
        state = replace(state, settings=Settings().changed(content["settings"]), tracking=content["tracking"])
    if "vois" in content:
        state = _with_saved_vois(state, content, segments, fibres_of)
    if "tracts" in content:
        state = _with_saved_tracts(state, content["tracts"], fibres_of)
    return state


def _edited_tracts(content: dict[str, Any]) -> list[str]:
    return content.get("tracts", {}).get("chosen", {}).get("edited_tracts", [])


def changed_since(content: dict[str, Any], state: State, fibres_of: FibreReader) -> dict[Key, Streamlines]:
    """The fibres that `restored` left out of `state` because their nodes were edited."""
    texts: dict[Key, Any] = {text["voi_id"]: text for _made_by, text in content["bundles"]}
    texts = {number: text for number, text in texts.items() if number in state.bundles}
    texts |= {text["name"]: text for text in content.get("tracts", {}).get("items", ())}
    found = {key: fibres_of(key)[0] for key in texts}
    return {key: fibres for key, fibres in found.items() if len(fibres) and _is_changed(texts[key], fibres)}


def has_edits(text: str) -> bool:
    """Whether a stored state holds any of the user's own work."""
    content = parsed(text)
    return bool(content.get("vois", {}).get("edited") or content.get("edits") or _edited_tracts(content))
