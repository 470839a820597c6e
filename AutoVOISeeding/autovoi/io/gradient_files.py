"""FSL bval/bvec pairs and MRtrix gradient tables."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.grid import Grid
from autovoi.io.files import beside, naming, split_name, visible
from autovoi.io.images.volumes import images_in
from autovoi.io.text import read_numbers
from autovoi.models.gradients import BASELINE_B, USE_OWN_GRADIENTS, Gradients

_AGREEING_DEGREES = 5.0  # more than rounding, or a correction for motion, makes two tables differ


def fsl_frame(stored: Grid) -> np.ndarray:
    """FSL works along the voxel axes, with the first reversed when the affine's determinant is positive."""
    return stored.directions @ np.diag([-1.0 if np.linalg.det(stored.directions) > 0 else 1.0, 1, 1])


def own_table(image: Path) -> Path | None:
    """The MRtrix table that has the image's name."""
    stem = split_name(image)[0]
    return beside(image, f"{stem}.b", f"{stem}.grad")


def find_gradient_files(image: Path, given: dict[str, Path]) -> dict[str, Path]:
    """`given` (bval, bvec, grad), completed from the image's folder."""
    if "grad" in given:
        if len(given) > 1:
            raise InputError("both an MRtrix table and FSL gradient files were given. Give --grad or --bval/--bvec.")
        return given
    stem = split_name(image)[0]
    found = dict(given)
    for kind in ("bval", "bvec"):
        names = [f"{stem}.{kind}", f"{stem}.{kind}s", f"{stem}.{kind}.txt", f"{kind}s", kind, f"{kind}s.txt"]
        if kind == "bvec":  # eddy turned the volumes, so the vectors from before no longer fit them
            names.insert(0, f"{stem}.eddy_rotated_bvecs")
        if kind not in found and (path := beside(image, *names)):
            found[kind] = path
    own_pair = len(found) == 2 and found["bvec"].name.lower().startswith(stem.lower())
    table = own_table(image) or (None if found else beside(image, "grad.b", "encoding.b", "grad.txt"))
    return {"grad": table} if table and not given and not own_pair else found


def _table(path: Path, width: int, volumes: int, what: str) -> np.ndarray:
    """A (volumes, width) table that may be saved either way round."""
    with naming(path):
        rows = read_numbers(path)
        if width == 1:
            rows = [np.concatenate(rows)]
        if len(rows) == volumes + 1 and rows[0].tolist() == [volumes]:  # a leading count
            rows = rows[1:]
        lengths = sorted({len(row) for row in rows})
        if len(lengths) > 1:
            cause = f"its rows have different lengths ({lengths[0]} to {lengths[-1]} numbers)."
            raise InputError(f"{cause} {USE_OWN_GRADIENTS}")
        table = np.array(rows)
        if width not in table.shape:
            cause = f"it has {len(rows)} rows of {lengths[0]} numbers, not {width} per volume."
            raise InputError(f"{cause} {USE_OWN_GRADIENTS}")
        table = table if table.shape[1] == width else table.T
        if len(table) != volumes:
            cause = f"the counts disagree: it has {len(table)} {what} for {volumes} volumes."
            raise InputError(f"{cause} {USE_OWN_GRADIENTS}")
        return table


def rotation_findings(image: Path, files: dict[str, Path]) -> list[Finding]:
    """Say that rotated vectors were used, or that some lie beside the image and were not."""
    used = files.get("bvec") or files["grad"]
    if "rotated" in used.name.lower():
        return [note(Subject.GRADIENTS, f"The rotated vectors of {used.name} were used.")]
    other_stems = {split_name(other)[0] for other in images_in(image.parent)} - {split_name(image)[0]}
    findings = []
    for file in visible(image.parent):
        name = file.name.lower()
        if "rotated" not in name or "bvec" not in name or name.endswith("_slr") or file.stem in other_stems:
            continue
        if file.is_file() and file.read_bytes() != used.read_bytes():
            cause = f"{used.name} was used, though the rotated vectors {file.name} lie beside the image."
            findings.append(warning(Subject.GRADIENTS, cause, "If the image is corrected, give those with --bvec."))
    return findings


def mrtrix_gradients(table: np.ndarray, findings: list[Finding]) -> Gradients:
    """From rows of x, y, z and b. As in MRtrix, b is scaled by the squared length."""
    vectors, b_values = table[:, :3].copy(), table[:, 3].copy()
    with np.errstate(all="ignore"):
        squares = (vectors**2).sum(axis=1)
    directed = (squares > 1e-12) & (squares < 1e12) & (b_values > 0)
    b_values[directed] *= squares[directed]
    vectors[directed] /= np.sqrt(squares[directed, None])
    if np.any(np.abs(squares[directed] - 1) > 0.02):  # more than rounding
        cause = "The gradient vectors are not of unit length; b was scaled by their squared length, as MRtrix does."
        findings.append(note(Subject.GRADIENTS, cause))
    return Gradients(b_values, vectors, np.eye(3))


def read_gradients(files: dict[str, Path], stored: Grid, volumes: int, findings: list[Finding]) -> Gradients:
    if "grad" in files:
        return mrtrix_gradients(_table(files["grad"], 4, volumes, "rows"), findings)
    missing = [kind for kind in ("bval", "bvec") if kind not in files]
    if missing:
        raise InputError(
            f"no {' or '.join(missing)} file was found for its {volumes} volumes. Put it beside the image under the "
            "same name, or give --bval and --bvec, or --grad for an MRtrix table."
        )
    b_values = _table(files["bval"], 1, volumes, "b-values")[:, 0]
    return Gradients(b_values, _table(files["bvec"], 3, volumes, "directions"), fsl_frame(stored))


def with_the_surer_table(
    image: Path, files: dict[str, Path], stored: Grid, volumes: int, findings: list[Finding]
) -> dict[str, Path]:
    """The image's MRtrix table in the place of an FSL pair that contradicts it.

    A table is in world axes and has one meaning. QSIPrep and DIPY write a .bvec along the voxel axes, without FSL's
    reversal of the first.
    """
    table = own_table(image)
    if table is None or "bvec" not in files or "rotated" in files["bvec"].name.lower():
        return files
    with suppress(InputError), np.errstate(all="ignore"):  # a table that does not fit the image says nothing
        rows = _table(table, 4, volumes, "rows")
        ours = _table(files["bvec"], 3, volumes, "directions") @ fsl_frame(stored).T
        lengths = np.linalg.norm(ours, axis=1) * np.linalg.norm(rows[:, :3], axis=1)
        degrees = np.degrees(np.arccos(np.minimum(np.abs((ours * rows[:, :3]).sum(axis=1)) / lengths, 1)))
        if (apart := np.nan_to_num(degrees[rows[:, 3] > BASELINE_B]).max(initial=0)) > _AGREEING_DEGREES:
            cause = (
                f"{files['bvec'].name} and {table.name} differ by up to {apart:.0f} degrees. {table.name} was used, "
                "since its axes are certain."
            )
            findings.append(note(Subject.GRADIENTS, cause, "To use the other, give it with --bvec."))
            return {"grad": table}
    return files
