"""Finding each scan's own map or tractogram in a cohort, from one pattern."""

import glob
import re
from pathlib import Path

from autovoi.cohort.bids import BidsScan
from autovoi.core.errors import InputError

PATTERN_HELP = "Use * or {participant_id}, {sub}, {ses} or {scan}, as in 'noddi/{participant_id}_odi.nii.gz'."


def _filled(pattern: str, scan: BidsScan) -> str:
    subject, session = scan.entities["sub"], scan.entities.get("ses", "")
    values = {"participant_id": f"sub-{subject}", "scan": scan.name}
    values |= {"sub": subject, "subject": subject, "ses": session, "session": session}

    def value(match: re.Match[str]) -> str:
        if match[1] not in values:
            raise InputError(f"{pattern}: {match[0]} is not known. {PATTERN_HELP}")
        return values[match[1]]

    return re.sub(r"\{(\w*)\}", value, pattern)


def _is_anothers(found: str, scan: BidsScan) -> bool:
    """Whether the path names another participant, session or run than the scan's."""
    named = dict(re.findall(r"(?:^|[_/\\])(sub|ses|run)-([a-zA-Z0-9]+)", found))
    return any(scan.entities.get(key, value) != value for key, value in named.items())


def own_file(pattern: str, scan: BidsScan) -> Path | None:
    """A relative pattern is tried in the scan's folder, then in the data set's, and then in the current one."""
    filled = str(Path(_filled(pattern, scan)).expanduser())
    for folder in (scan.image.parent, scan.root, Path.cwd()):
        # Only * is special: a folder's name may well have brackets.
        matches = glob.glob(glob.escape(filled).replace("[*]", "*"), root_dir=folder)  # noqa: PTH207
        own = sorted(match for match in matches if not _is_anothers(match, scan))
        if len(own) > 1:
            raise InputError(f"{pattern}: fits both {own[0]} and {own[1]} for {scan.name}. Make it more exact.")
        if own:
            return folder / own[0]
    return None
