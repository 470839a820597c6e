"""Writes the repository's address where the Extensions Index reads it: `python tools/set_address.py URL`.

The index reads CMakeLists.txt as text, so CMake cannot work the addresses out from one variable.
"""

import json
import re
import sys
from pathlib import Path
from urllib.parse import urlsplit

ROOT = Path(__file__).parents[1]
ENTRY, CMAKE = ROOT / "Resources" / "AutoVOISeeding.json", ROOT / "CMakeLists.txt"
PICTURES = {"ICONURL": "Resources/AutoVOISeeding.png", "SCREENSHOTURLS": "Resources/Screenshots/tracts.png"}


def set_address(url: str) -> None:
    home = url.rstrip("/").removesuffix(".git")
    if not re.fullmatch(r"https://[\w.:-]+(/[\w.~-]+)+", home):
        sys.exit(f"{url} is not the address of a repository. Give the one for cloning it, which starts with https://.")
    if not (name := urlsplit(home).path.rpartition("/")[2]).startswith("Slicer"):
        sys.exit(f"The index wants a repository whose name starts with Slicer. Rename {name} to SlicerAutoVOISeeding.")
    entry, cmake = json.loads(ENTRY.read_text("utf-8")), CMAKE.read_text("utf-8")
    # GitHub and GitLab both serve a file of a branch at this path.
    pictures = {variable: f"{home}/raw/{entry['scm_revision']}/{path}" for variable, path in PICTURES.items()}
    for variable, address in ({"HOMEPAGE": home} | pictures).items():
        cmake = re.sub(rf'set\(EXTENSION_{variable} ".*"\)', f'set(EXTENSION_{variable} "{address}")', cmake)
    # The index refuses other line ends.
    CMAKE.write_text(cmake, "utf-8", newline="\n")
    ENTRY.write_text(json.dumps(entry | {"scm_url": f"{home}.git"}, indent=2) + "\n", "utf-8", newline="\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    set_address(sys.argv[1])
