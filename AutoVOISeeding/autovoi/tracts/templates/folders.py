"""Reference folders, and template folders of them.

    templates/templates.json
    templates/NAME/reference.json, template.nii.gz (FA), tensor.nrrd, t1.nii.gz
    templates/NAME/TRACT/seed.nii.gz, include_*.nii.gz, any_*.nii.gz, exclude_*.nii.gz, tract.json
    templates/NAME/TRACT/corridor.nii.gz, start_*.nii.gz, end_*.nii.gz, orientation.nii.gz, core.nii.gz

A reference folder is also an atlas folder, and that is how a set of ROIs is applied to another scan.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.core.errors import AlreadyExists, InputError
from autovoi.core.findings import Finding
from autovoi.core.work import Work
from autovoi.io.files import PathLike, beside, existing, naming, visible
from autovoi.io.images.nifti import write_nifti
from autovoi.io.images.nrrd_files import write_tensors
from autovoi.io.images.volumes import is_image, read_scalar
from autovoi.io.ownership import Inputs
from autovoi.io.record import check_version, write_json
from autovoi.io.scans import ReadOptions, read_scan
from autovoi.io.scratch import files_in, scratch_in
from autovoi.io.staging import staged_file, writing
from autovoi.io.tables import file_stems
from autovoi.io.text import read_json
from autovoi.preprocess.tensor_model import tensor_model
from autovoi.tracts.atlas.folders import RULES, protocols_in, role_of
from autovoi.tracts.atlas.prior_files import is_prior_image, write_prior
from autovoi.tracts.atlas.rules import FORMAT_VERSION
from autovoi.tracts.protocols import Protocol, Role, mask_of
from autovoi.tracts.references import Reference

_LISTING_VERSION = 1  # of templates.json; each template has a version of its own


def _write_protocol(folder: Path, protocol: Protocol, reference: Reference) -> None:
    assert reference.dti is not None
    dti, stored = reference.dti, reference.dti.stored
    folder.mkdir()
    names = [roi.name if roi.name.startswith(roi.role) else f"{roi.role}_{roi.name}" for roi in protocol.rois]
    for roi, stem in zip(protocol.rois, file_stems(names), strict=True):
        if (mask := mask_of([roi], dti)).any():
            write_nifti(folder / f"{stem}.nii.gz", stored.from_canonical(mask), stored)
        elif roi.role.is_needed:
            raise InputError(
                f"ROI {roi.name!r} of {protocol.name} has no voxel in the scan. Move it, or leave the tract out."
            )
    rules: dict[str, Any] = {
        "length": np.minimum(protocol.length_mm, 1e4),
        "direction": protocol.direction,
        "least_along": protocol.least_along,
    }
    if protocol.is_guided or protocol.course is not None:
        rules |= {"title": protocol.title, "group": protocol.group} | write_prior(folder, protocol)
    write_json(folder / RULES, rules)


def _version_for(reference: Reference) -> int:
    """The oldest that can hold it, so that a folder stays readable by as many releases as may be."""
    roles = {roi.role for protocol in reference.protocols for roi in protocol.rois}
    return FORMAT_VERSION if roles & {Role.CORRIDOR, Role.START, Role.END} else 1


def _is_adding(target: Path, reference: Reference) -> bool:
    """Whether the folder already holds this scan. Otherwise it must be empty."""
    assert reference.dti is not None
    if not (target / "reference.json").exists():
        if visible(target):
            raise InputError("the folder has other files. Choose a new or empty one.")
        return False
    check_version(read_json(target / "reference.json"), FORMAT_VERSION)
    fa, grid = read_scalar(target / "template.nii.gz")
    if not grid.matches(reference.dti.grid) or np.abs(fa - reference.dti.fa).mean() > 1e-3:
        raise InputError("it holds the ROIs of another scan. Choose another name.")
    return True


def _protocol_files(target: Path, stem: str) -> list[str]:
    """What defines a tract. Anything else in its folder is the user's."""
    names = []
    for file in visible(target / stem):
        if file.name == RULES or (is_image(file) and (role_of(file) or is_prior_image(file))):
            names.append(f"{stem}/{file.name}")
    return names


def write_reference(target: Path, reference: Reference, overwrite: bool, inputs: Inputs | None = None) -> None:
    """Create the folder, or add tracts to one made from the same scan. Tracts are replaced only with `overwrite`."""
    assert reference.dti is not None
    dti, stored, inputs = reference.dti, reference.dti.stored, inputs or Inputs()
    stems = file_stems(protocol.name for protocol in reference.protocols)
    with writing(target), scratch_in(target, "") as scratch:
        with naming(target):
            adding = _is_adding(target, reference)
        taken = [stem for stem in stems if (target / stem).is_dir()]
        if taken and not overwrite:
            raise AlreadyExists(f"{target}: already has {', '.join(taken)}. Replace with --overwrite (overwrite=True).")
        new = scratch.new
        for protocol, stem in zip(reference.protocols, stems, strict=True):
            _write_protocol(new / stem, protocol, reference)
        leaving = [name for stem in taken for name in _protocol_files(target, stem)]
        if reference.t1 is not None and target / "t1.nii.gz" not in inputs:
            write_nifti(new / "t1.nii.gz", reference.t1.values.astype(np.float32), reference.t1.grid)
            if (target / "t1.nii.gz").exists():
                leaving.append("t1.nii.gz")
        if not adding:
            write_nifti(new / "template.nii.gz", stored.from_canonical(dti.fa), stored)
            write_tensors(new / "tensor.nrrd", stored.from_canonical(dti.tensors), stored)
        for name in leaving:
            inputs.protect(target / name)
        version = _version_for(reference)
        if not adding or version > 1:
            write_json(new / "reference.json", {"format_version": version})
            if adding:
                leaving.append("reference.json")
        scratch.swap(leaving, sorted(files_in(new), key=lambda name: name == "reference.json"))


def add_to_templates(folder: PathLike, reference: Reference, overwrite: bool, inputs: Inputs | None = None) -> Path:
    root = Path(folder).expanduser()
    if (root / "templates.json").exists():
        template_folders(root, least=0)
    target = root / file_stems([reference.name])[0]
    write_reference(target, reference, overwrite, inputs)
    with staged_file(root / "templates.json", overwrite=True) as staged:
        write_json(staged, {"format_version": _LISTING_VERSION})
    return target


def template_folders(source: PathLike, least: int = 1) -> list[Path]:
    """The references in a template folder. A reference folder counts as a template folder of one."""
    root = existing(source)
    with naming(root):
        if (root / "reference.json").exists():
            return [root]
        if not (root / "templates.json").exists():
            raise InputError("not a template folder: it has no templates.json. Make one with: autovoi templates add")
        check_version(read_json(root / "templates.json"), _LISTING_VERSION)
        found = [entry for entry in visible(root) if entry.is_dir() and visible(entry)]
        if len(found) < least:
            raise InputError(
                f"it has {len(found)} templates, and {least} are needed. Add more with: autovoi templates add"
            )
        return found


def read_reference(folder: Path, threads: int) -> Reference:
    with naming(folder):
        check_version(read_json(folder / "reference.json"), FORMAT_VERSION)
        work = Work(threads)
        _, dti = tensor_model(read_scan(folder / "tensor.nrrd", {}, ReadOptions(), work), False, work)
        t1 = beside(folder / "-", "t1.nii.gz", "t1.nii", "t1.nrrd")
        findings: list[Finding] = []
        if not (protocols := protocols_in(folder, findings)):
            raise InputError("it has no tracts. Add ROIs with: autovoi templates add")
        reference = Reference.of(folder.name, dti, tuple(protocols), None if t1 is None else read_scalar(t1))
        return replace(reference, findings=tuple(findings))
