"""The standard's codes for tracts, sides, models and trackers (PS3.16, CID 7710, 244, 7261 and 7262)."""

from collections.abc import Mapping
from typing import Any

from pydicom.sr.coding import Code

from autovoi.core.parameters import STOCHASTIC_TRACKERS
from autovoi.core.tract_names import Side
from autovoi.tracts.atlas.names import dicom_code_of

WHITE_MATTER = Code("389080008", "SCT", "White matter of brain and spinal cord")
ANATOMICAL_STRUCTURE = Code("91723000", "SCT", "Anatomical Structure")
SINGLE_TENSOR = Code("113231", "DCM", "Single Tensor")
SPHERICAL_DECONVOLUTION = Code("113238", "DCM", "Spherical Deconvolution")
DETERMINISTIC = Code("113211", "DCM", "Deterministic")
PROBABILISTIC = Code("113212", "DCM", "Probabilistic")
UNKNOWN = Code("261665006", "SCT", "Unknown")
SIDES = {Side.LEFT: Code("7771000", "SCT", "Left"), Side.RIGHT: Code("24028007", "SCT", "Right")}


def method_codes(method: Mapping[str, Any], name: str = "") -> tuple[Code, Code]:
    """The model and the kind of tracker, from a run's parameters and options. Neither is known of given fibres.

    The tract of this `name` has its own, if another job tracked it.
    """
    if (own := method.get("own_tracking", {}).get(name)) and own["model"]:
        method = own
    if method.get("given_fibres"):
        return UNKNOWN, UNKNOWN
    model = SPHERICAL_DECONVOLUTION if method.get("model") == "crossing" else SINGLE_TENSOR
    return model, PROBABILISTIC if method.get("tracker") in STOCHASTIC_TRACKERS else DETERMINISTIC


def anatomy_code(name: str) -> Code:
    """A tract that the standard does not list is just white matter."""
    code = dicom_code_of(name)
    return Code(*code) if code else WHITE_MATTER
