"""The engine's terms in the panel's words."""

import re
from functools import cache, lru_cache

from slicer.i18n import tr as _

from autovoi.core.parameters import PARAMETERS
from autovoi.core.statuses import Status
from AutoVOISeedingLib.logic.vois import NOT_TRACKED


# Tables ask for these at every refresh, and each of Slicer's translations inspects the call stack.
@cache
def status_text(status: str) -> str:
    """Short enough for a narrow column. The reason is shown in full for the chosen row."""
    texts = {
        NOT_TRACKED: _("Not tracked"),
        Status.OK: _("OK"),
        Status.TOO_SHORT: _("Too short"),
        Status.NO_FIBRES: _("No fibres"),
        Status.FEW_FIBRES: _("Few fibres"),
        Status.INCOMPLETE: _("Incomplete"),
        Status.NOT_FOUND: _("No result"),
        Status.PARTLY_COVERED: _("Cut off"),
        Status.OUTSIDE_SCAN: _("Not in scan"),
        Status.DOUBTFUL_DATA: _("Poor data"),
        Status.DOUBTFUL_REGISTRATION: _("Doubtful"),
        Status.REGISTRATION_FAILED: _("Failed"),
        Status.BAD_SOURCE: _("Bad source"),
    }
    return texts.get(status) or status.replace("_", " ").capitalize()


@lru_cache(maxsize=512)
def with_labels(text: str) -> str:
    """A message with each parameter called what its control is called, and not by its keyword or flag."""
    for name, parameter in PARAMETERS.items():
        # A keyword that is also a plain word, such as "seeds", stays.
        spellings = [parameter.flag, name] if "_" in name else [parameter.flag]
        for spelling in spellings:
            if spelling in text:
                text = re.sub(rf"(?<![\w/\\-]){spelling}(?![\w/\\-])", f'"{_(parameter.label)}"', text)
    return text
