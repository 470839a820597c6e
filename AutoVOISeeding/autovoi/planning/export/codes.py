"""The standard's codes for tracts, sides, models and trackers (PS3.16, CID 7710, 244, 7261 and 7262)."""

from pydicom.sr.coding import Code

from autovoi.core.tract_names import Side, TractName

WHITE_MATTER = Code("389080008", "SCT", "White matter of brain and spinal cord")
ANATOMICAL_STRUCTURE = Code("91723000", "SCT", "Anatomical Structure")
SINGLE_TENSOR = Code("113231", "DCM", "Single Tensor")
SPHERICAL_DECONVOLUTION = Code("113238", "DCM", "Spherical Deconvolution")
DETERMINISTIC = Code("113211", "DCM", "Deterministic")
PROBABILISTIC = Code("113212", "DCM", "Probabilistic")
SIDES = {Side.LEFT: Code("7771000", "SCT", "Left"), Side.RIGHT: Code("24028007", "SCT", "Right")}

_CALLOSUM = Code("88442005", "SCT", "corpus callosum")
_TRACTS = {
    "AF": Code("2063", "NEU", "arcuate fasciculus"),
    "ATR": Code("1726", "NEU", "anterior thalamic radiation"),
    "CA": Code("62872008", "SCT", "anterior commissure"),
    "CC": _CALLOSUM,
    "CG": Code("37035000", "SCT", "cingulum"),
    "CST": Code("1320", "NEU", "corticospinal tract"),
    "FX": Code("87463005", "SCT", "fornix"),
    "ICP": Code("67701001", "SCT", "inferior cerebellar peduncle"),
    "IFO": Code("35664009", "SCT", "inferior fronto-occipital fasciculus"),
    "ILF": Code("55233005", "SCT", "inferior longitudinal fasciculus"),
    "MCP": Code("33723005", "SCT", "middle cerebellar peduncle"),
    "OR": Code("70105001", "SCT", "optic radiation"),
    "SCP": Code("11089000", "SCT", "superior cerebellar peduncle"),
    "SLF": Code("2080", "NEU", "superior longitudinal fasciculus"),
    "SLF_I": Code("110703", "DCM", "superior longitudinal fasciculus I"),
    "SLF_II": Code("110704", "DCM", "superior longitudinal fasciculus II"),
    "SLF_III": Code("110705", "DCM", "superior longitudinal fasciculus III"),
    "STR": Code("2081", "NEU", "superior thalamic radiation"),
    "UF": Code("26230003", "SCT", "uncinate fasciculus"),
    "VOF": Code("80434005", "SCT", "vertical occipital fasciculus"),
}


def anatomy_code(name: str) -> Code:
    """A tract that the standard does not list is just white matter."""
    base = TractName.parse(name).base.upper()
    if base.startswith("CC_"):
        return _CALLOSUM
    return _TRACTS.get(base, WHITE_MATTER)
