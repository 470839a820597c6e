"""All that has been found and edited for one scan, and its text form in the parameter node.

VOI voxels live in the segmentation and fibres in their nodes; the text holds the rest.
"""

import hashlib
import json
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.bundles.nodes import Course
from autovoi.bundles.streamlines import Streamlines
from autovoi.core import findings
from autovoi.core.grid import Grid
from autovoi.core.parameters import Settings, names
from autovoi.core.regions import Region, Rule
from autovoi.core.statuses import Status
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.bundles import Bundles
from autovoi.models.dti import DTI
from autovoi.planning.lesions.distances import POINT_DISTANCES, point_distances
from autovoi.planning.lesions.lesion import Lesion
from autovoi.tracts.protocols import Orientation, Prior, Protocol, Roi, Role
from autovoi.vois.collection import Vois
from autovoi.vois.voi import Voi
from AutoVOISeedingLib.encoding import packed, unpacked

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

    @property
    def dti(self) -> DTI:
        return self.analysis.dti

    def with_vois(self, vois: Vois) -> "State":
        """Bundles follow their VOI's name and colour, and go if it changed in any other way."""
        bundles, before = {}, {voi.id: voi for voi in self.vois or ()}
        for voi in vois:
            if voi.id in self.bundles and np.array_equal(voi.voxels, before[voi.id].voxels):
                made_by, bundle = self.bundles[voi.id]
                if (bundle.name, bundle.colour) != (voi.name, voi.colour):
                    bundle = replace(bundle, name=voi.name, colour=voi.colour)
                bundles[voi.id] = made_by, bundle
        links = {voi.id: self.links[voi.id] for voi in vois if voi.rules}
        return replace(self, vois=vois, links=links, bundles=bundles)

    def stale(self, settings: Settings) -> list[Voi]:
        """The VOIs whose bundle is missing, or was made otherwise than `settings` would make it."""
        made_by = {number: digest for number, (digest, _bundle) in self.bundles.items()}
        return [voi for voi in self.vois or () if made_by.get(voi.id) != recipe(voi, settings)]

    def bundle_of(self, number: int) -> Bundle | None:
        return self.bundles[number][1] if number in self.bundles else None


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


def _voi_text(voi: Voi) -> dict[str, Any]:
    return {
        "id": voi.id,
        "voxels": _digest(voi),
        "planes": voi.planes,
        "seeds": voi.seeds,
        "reception": voi.reception and [_region_text(plane) for plane in voi.reception],
        "rules": [[rule.operator, _region_text(rule.region)] for rule in voi.rules],
    }


def recipe(voi: Voi, settings: Settings) -> str:
    """A digest of all that a VOI's bundle depends on."""
    own = {name: value for name in ("planes", "seeds") if (value := getattr(voi, name))}
    values = {name: getattr(settings, name) for name in ("method", *names("planes", "tracking", "measures"))} | own
    # Left out where they change nothing, so that a bundle in a scene that has no such parameters stays fresh.
    del values["prior_strength"]
    if values["model"] in (None, "tensor"):
        del values["model"]
    return hashlib.sha256(json.dumps([values, _voi_text(voi)]).encode()).hexdigest()[:16]


def _vector(values: Any) -> np.ndarray | None:
    return None if values is None else np.array(values)


def _bundle_text(bundle: Bundle) -> dict[str, Any]:
    plain = {
        name: getattr(bundle, name)
        for name in ("name", "colour", "statistics", "status", "reason", "voi_id", "details", "direction")
    }
    plain["course"] = bundle.course and vars(bundle.course)
    return plain | {"stops": _pack(bundle.tracked.stops), "rejections": bundle.rejections}


def _bundle(text: dict[str, Any], fibres: Streamlines, point_values: dict[str, np.ndarray]) -> Bundle | None:
    """None if the node's fibres are not those that the text describes, because it was deleted or edited."""
    stops = _unpack(text["stops"], np.uint8).reshape(-1, 2)
    if len(stops) != len(fibres):
        return None
    plain = {name: text[name] for name in ("name", "statistics", "reason", "voi_id", "details")}
    tracked, course = Tracked(fibres, stops, Counter(text["rejections"])), text.get("course")
    return Bundle(
        colour=tuple(text["colour"]),
        tracked=tracked,
        status=Status(text["status"]),
        direction=_vector(text["direction"]),
        course=course and Course(np.array(course["line_ras"]), tuple(course["ends"])),
        point_values=point_values,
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


_VOIS_FIELDS = ("chosen", "counts", "edited")
_TRACTS_FIELDS = ("command", "chosen", "tables", "files", "options")


def to_text(state: State) -> str:
    content: dict[str, Any] = {"signature": state.signature, "links": list(state.links.items())}
    content["bundles"] = [[made_by, _bundle_text(bundle)] for made_by, bundle in state.bundles.values()]
    if state.vois is not None:
        content["vois"] = {name: getattr(state.vois, name) for name in _VOIS_FIELDS}
        content["vois"] |= {"settings": state.vois.settings.as_dict(), "items": [_voi_text(voi) for voi in state.vois]}
        content["vois"]["findings"] = findings.stored(state.vois.own_findings)
    if state.tracts is not None:
        content["tracts"] = {name: getattr(state.tracts, name) for name in _TRACTS_FIELDS}
        content["tracts"] |= {
            "settings": state.tracts.settings.as_dict(),
            "items": [_bundle_text(b) for b in state.tracts],
        }
        content["tracts"]["findings"] = findings.stored(state.tracts.own_findings)
        content["tracts"]["protocols"] = [_protocol_text(protocol) for protocol in state.tracts.protocols]
        if state.tracts.lesion is not None:
            content["tracts"]["lesion"] = _lesion_text(state.tracts.lesion)
    return packed(json.dumps(content, default=lambda value: value.tolist()).encode())


def parsed(text: str) -> dict[str, Any]:
    return json.loads(unpacked(text))


FibreReader = Callable[[int | str], tuple[Streamlines, dict[str, np.ndarray]]]
"""Gives the fibres and point values of a VOI number or a tract name."""


def _with_saved_vois(state: State, content: dict[str, Any], segments: list[Voi], fibres_of: FibreReader) -> State:
    saved = content["vois"]
    texts = {text["id"]: text for text in saved["items"]}
    items, unpainted = [], set()
    for voi in segments:
        if text := texts.get(voi.id):
            reception = text["reception"] and tuple(map(_region, text["reception"]))
            rules = tuple(Rule(operator, _region(region)) for operator, region in text["rules"])
            voi = replace(voi, planes=text["planes"], seeds=text["seeds"], reception=reception, rules=rules)
            if text["voxels"] == _digest(voi):
                unpainted.add(voi.id)
        items.append(voi)
    bundles = {}
    for made_by, text in content["bundles"]:
        # A VOI that was painted after its bundle was made has lost it.
        bundle = _bundle(text, *fibres_of(text["voi_id"])) if text["voi_id"] in unpainted else None
        if bundle is not None:
            bundles[text["voi_id"]] = made_by, bundle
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
    plain["protocols"] = tuple(_protocol(text) for text in saved["protocols"] if text["name"] in tracts)
    plain["own_findings"] = tuple(findings.restored(saved, "own_warnings"))
    found = Bundles(state.analysis, tuple(tracts.values()), Settings(**saved["settings"]), **plain)
    return replace(state, tracts=found)


def restored(content: dict[str, Any], analysis: Analysis, segments: list[Voi], fibres_of: FibreReader) -> State:
    """The state that `content` describes. `segments` are the segmentation's VOIs."""
    links = {number: tuple(map(tuple, pairs)) for number, pairs in content["links"]}
    state = State(analysis, content["signature"], links=links)
    if "vois" in content:
        state = _with_saved_vois(state, content, segments, fibres_of)
    if "tracts" in content:
        state = _with_saved_tracts(state, content["tracts"], fibres_of)
    return state


def has_edits(text: str) -> bool:
    """Whether a stored state has VOIs that the user edited."""
    return bool(parsed(text).get("vois", {}).get("edited"))
