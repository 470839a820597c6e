"""Packages that Slicer does not bundle, installed from wheels at first use."""

import importlib
import importlib.metadata
import importlib.util
import json
import shutil
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import InvalidVersion, Version
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.processes import pip_command, run_cancellable
from autovoi.core.work import Progress, Work

REQUIRED = {
    "numba": "numba>=0.60",
    "nibabel": "nibabel>=5.2",
    "nrrd": "pynrrd>=1.1",
    "PIL": "pillow>=10.1",
    "filelock": "filelock>=3.29.7",
    "platformdirs": "platformdirs>=4.0",
    "threadpoolctl": "threadpoolctl>=3.5",
    "isal": "isal>=1.7",
    "jinja2": "jinja2>=3.1",
    "plotly": "plotly>=6.0",
}
"""Requirements by the name of the module that each gives."""
DICOM = {"dcm2niix": "dcm2niix>=1.0.20250506"}
DICOM_EXPORT = {"highdicom": "highdicom>=0.27"}

# Slicer for macOS is an x86_64 program, and the last numba for that needs an older numpy than Slicer 5.12 has.
# Slicer 5.10 has pydicom 2, and no highdicom works with both that and numpy 2.
_MAY_CHANGE = {"numpy": "numpy>=2.0", "llvmlite": "llvmlite", "pydicom": "pydicom"}

_replaced: list[str] = []
"""Packages that this process has changed under itself. Their old code stays loaded until a restart."""
_installing = threading.Event()
"""Set while pip changes files, which goes on after its job is cancelled."""


class PackagesWouldChange(InputError):
    """Installing needs other versions of packages that Slicer has. Repeat it with `allowChanges=True` to go ahead."""


@cache
def _is_too_old(requirement: str) -> bool:
    wanted = Requirement(requirement)
    try:
        return not wanted.specifier.contains(importlib.metadata.version(wanted.name), prereleases=True)
    except (importlib.metadata.PackageNotFoundError, InvalidVersion):
        return False  # it can be imported, but did not come through pip


def missing(dicom: bool = False, dicom_export: bool = False) -> list[str]:
    wanted = dict(REQUIRED)
    if dicom:
        wanted |= DICOM
    if dicom_export:
        wanted |= DICOM_EXPORT
    return [
        requirement
        for module, requirement in wanted.items()
        if importlib.util.find_spec(module) is None or _is_too_old(requirement)
    ]


def check_ready() -> None:
    if _installing.is_set():
        raise InputError(_("The packages are still being installed. Try again in a moment."))
    if _replaced:
        message = _("The packages are installed, and {packages} changed. Restart Slicer to use them.")
        raise InputError(message.format(packages=", ".join(_replaced)))
    if absent := missing():
        message = _("AutoVOISeeding needs {packages}. Install them with the panel, or with installPackages().")
        raise InputError(message.format(packages=", ".join(absent)))


def installed_versions() -> dict[str, str]:
    versions: dict[str, str] = {}
    for found in importlib.metadata.distributions():
        if found.name:
            with suppress(InvalidVersion):
                # The first on the path is the one that gets imported.
                versions.setdefault(canonicalize_name(found.name), str(Version(found.version)))
    return versions


def _cause(log: str) -> str:
    """Why pip failed, and what to do. A lost connection also ends in "no matching distribution", so it comes first."""
    causes = (
        (("No space left", "not enough space"), _("The disk is full. Free some space, and try again.")),
        (
            ("Permission denied", "Access is denied", "Read-only file system"),
            _("Slicer's folder cannot be written to. Install Slicer in a folder of your own."),
        ),
        (
            ("CERTIFICATE_VERIFY_FAILED", "SSLError"),
            _("The package server's certificate was refused. Ask for your network's certificate, and set PIP_CERT."),
        ),
        (
            ("NewConnectionError", "ProxyError", "timed out", "connection broken"),
            _("The package server cannot be reached. Check the network and its proxy, and try again."),
        ),
        (
            ("ResolutionImpossible",),
            _("No version fits the packages that Slicer already has. Try a fresh installation of Slicer."),
        ),
        (
            ("No matching distribution",),
            _("The package server has no ready-built version for this computer and this Slicer."),
        ),
    )
    for signs, cause in causes:
        if any(sign in log for sign in signs):
            return cause
    return _("pip failed.")


def _pip(action: str, arguments: Sequence[str], work: Work) -> tuple[int, str]:
    # Building numba from source needs LLVM and a compiler, which users do not have.
    command = [*pip_command(), action, "--only-binary=:all:", "--disable-pip-version-check", *arguments]
    return run_cancellable(command, work)


def _failure(requirements: Sequence[str], log: str) -> InputError:
    errors = [line.removeprefix("ERROR: ") for line in log.splitlines() if line.startswith("ERROR")]
    said = (errors or log.strip().splitlines()[-1:] or ["nothing"])[0]
    message = _("{packages} could not be installed. {cause} pip said: {said}")
    return InputError(message.format(packages=", ".join(requirements), cause=_cause(log), said=said))


def _resolve(requirements: Sequence[str], held: Mapping[str, str], work: Work) -> tuple[dict[str, str] | None, str]:
    """The versions that pip would install while those of `held` stay, or None if it finds none; and its output."""
    with tempfile.TemporaryDirectory() as scratch:
        pins, report = Path(scratch, "constraints.txt"), Path(scratch, "report.json")
        pins.write_text("".join(f"{name}=={version}\n" for name, version in held.items()))
        status, log = _pip("install", ["--dry-run", "--report", str(report), "-c", str(pins), *requirements], work)
        if status:
            return None, log
        chosen = [item["metadata"] for item in json.loads(report.read_text("utf-8"))["install"]]
    return {canonicalize_name(item["name"]): item["version"] for item in chosen}, log


def plan(requirements: Sequence[str], installed: Mapping[str, str], work: Work) -> dict[str, str]:
    """The versions to install. They change nothing of `installed` if that is possible, and otherwise little."""
    versions, log = _resolve(requirements, installed, work)
    if versions is None and "ResolutionImpossible" in log:
        free = {*_MAY_CHANGE, *(canonicalize_name(Requirement(text).name) for text in requirements)}
        held = {name: version for name, version in installed.items() if name not in free}
        limits = [text for name, text in _MAY_CHANGE.items() if name in installed]
        if "scipy" in installed:
            limits.append("scipy")  # named, so that its own limits on numpy count
        versions, log = _resolve([*requirements, *limits], held, work)
    if versions is None:
        raise _failure(requirements, log)
    return versions


def install(requirements: Sequence[str], progress: Progress, allow_changes: bool = False) -> None:
    work, installed = Work(1, progress), installed_versions()
    with work.stage("Choosing packages"):
        versions = plan(requirements, installed, work)
    changed = [name for name, version in versions.items() if installed.get(name, version) != version]
    if changed and not allow_changes:
        line = _("{name} from {old} to {new}")
        changes = ", ".join(line.format(name=name, old=installed[name], new=versions[name]) for name in changed)
        message = _(
            "The packages do not work with those that this Slicer has. Installing them changes {changes}, for all of "
            "Slicer's modules, and Slicer must then be restarted."
        )
        raise PackagesWouldChange(message.format(changes=changes))
    if not versions:
        return
    exactly = ["--no-deps", *(f"{name}=={version}" for name, version in versions.items())]
    wheels = tempfile.mkdtemp()  # a TemporaryDirectory would go when Slicer quits, while pip still reads it
    try:
        with work.stage("Downloading packages"):
            status, log = _pip("download", ["--dest", wheels, *exactly], work)
        if not status:
            with work.stage("Installing packages"):
                status, log = _install_to_the_end(["--no-index", "--find-links", wheels, *exactly], changed)
    finally:
        shutil.rmtree(wheels, ignore_errors=True)
    if status:
        raise _failure(requirements, log)


def _install_to_the_end(arguments: Sequence[str], changed: Sequence[str]) -> tuple[int, str]:
    """Deaf to cancelling: pip removes a package before it writes the new one, and Slicer needs its numpy to start."""
    _installing.set()
    try:
        status, log = _pip("install", arguments, Work(1))
        if not status:
            _replaced.extend(changed)
        return status, log
    finally:
        importlib.invalidate_caches()
        _is_too_old.cache_clear()
        _installing.clear()
