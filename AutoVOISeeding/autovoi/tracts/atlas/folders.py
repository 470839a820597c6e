"""Atlas folders: an FA template, with protocols in atlas.toml or in XTRACT's layout."""

import re
from functools import cache
from pathlib import Path

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.io.files import PathLike, beside, existing, naming, split_name, visible
from autovoi.io.images.masks import read_region
from autovoi.io.images.volumes import EXTENSIONS, images_in, read_scalar
from autovoi.io.ownership import RECORD
from autovoi.io.record import check_version
from autovoi.io.text import check_keys, nearest, read_json, suggestion
from autovoi.jobs.requests import LANDMARKS, is_word
from autovoi.registration.warp import Image
from autovoi.tracts.atlas.built_in import built_in_protocols, with_centre_line
from autovoi.tracts.atlas.names import BUILT_IN
from autovoi.tracts.atlas.prior_files import PRIOR_IMAGES, is_prior_image, with_prior
from autovoi.tracts.atlas.rules import FORMAT_VERSION, RULE_KEYS, checked_protocol, read_atlas_toml
from autovoi.tracts.protocols import Protocol, Roi, Role
from autovoi.tracts.references import Reference

RULES = "tract.json"
_ROLES = {"target": Role.INCLUDE} | {str(role): role for role in Role}
_STEMS = (*_ROLES, *PRIOR_IMAGES)
_UNREAD_IMAGES = (".mha", ".mhd", ".mnc", ".mnc.gz", ".gii", ".label", ".vtk", ".bz2", ".zip", ".gz", ".nrrd.gz")


def role_of(file: Path) -> Role | None:
    """A mask's name starts with its role."""
    match = re.match("|".join(_ROLES), file.name.lower())
    return _ROLES[match[0]] if match else None


def _check_names(folder: Path) -> None:
    """A misnamed file would be a rule that is dropped in silence."""
    images = images_in(folder)
    for file in visible(folder):
        stem, extension = split_name(file)
        with naming(file):
            if file in images and role_of(file) is None and not is_prior_image(file):
                raise InputError(
                    f"its name starts with no role. {suggestion(stem.rstrip('_0123456789'), _STEMS)} "
                    "Move any image that is not an ROI out of the tract's folder."
                )
            if (role_of(file) or is_prior_image(file)) and extension in _UNREAD_IMAGES:
                raise InputError("not a supported image. Save the mask as NIfTI or NRRD.")
            if file.name.lower() != RULES and nearest(file.name, [RULES, "tract.toml"], 0.85):
                raise InputError(f"a tract's rules are not read from it. Did you mean {RULES!r}?")


def _protocol_in(folder: Path, findings: list[Finding]) -> Protocol:
    _check_names(folder)
    rois, of_prior = [], dict[str, Path]()
    for file in images_in(folder):
        stem = split_name(file)[0]
        if role := role_of(file):
            rois.append(Roi(stem, role, (read_region(file, findings),)))
        elif of_prior.setdefault(stem.lower(), file) != file:
            raise InputError(f"{folder}: has two images of the {stem}. Remove one.")
    rules_file = beside(folder / "-", RULES)
    rules = read_json(rules_file) if rules_file else {}
    with naming(rules_file or folder):
        check_keys(rules, RULE_KEYS, "it")
        return with_prior(checked_protocol(folder.name, tuple(rois), rules), rules, of_prior, findings)


def _unused_by_us(folder: Path, tracts: list[Path]) -> list[Finding]:
    """What XTRACT would do with the folder, and this does not."""
    findings = []
    if ordered := [tract.name for tract in tracts if (tract / "wayorder").exists()]:
        cause = f"XTRACT's wayorder is ignored in {', '.join(ordered)}: fibres may meet the targets in any order."
        findings.append(warning(Subject.ATLAS, cause, "Add an exclude mask if that lets wrong fibres in."))
    if inverted := [tract.name for tract in tracts if (tract / "invert").exists()]:
        cause = f"XTRACT's invert is ignored in {', '.join(inverted)}: fibres start from the seed only."
        findings.append(note(Subject.ATLAS, cause))
    listings = [file for place in (folder, folder.parent) for file in place.glob("[sS]tructure[lL]ist*")]
    listings += [file for tract in tracts for file in tract.glob("*samples*")]
    if listings:
        cause = f"XTRACT's sample counts in {listings[0].name} are ignored."
        findings.append(note(Subject.ATLAS, cause, "Set the seeds per voxel with --seeds."))
    return findings


def protocols_in(folder: Path, findings: list[Finding]) -> list[Protocol]:
    """One protocol for each subfolder that has images and is not an output folder."""
    tracts = [entry for entry in visible(folder) if entry.is_dir() and images_in(entry)]
    tracts = [entry for entry in tracts if not (entry / RECORD).exists()]
    findings += _unused_by_us(folder, tracts)
    return [_protocol_in(tract, findings) for tract in tracts]


def _template(path: Path) -> Image:
    values, grid = read_scalar(path)
    # FSL's templates store FA times 10,000.
    return Image(values / max(values.max(), 1), values > 0.02 * values.max(), grid)


@cache
def built_in_template() -> Image:
    return _template(BUILT_IN / "template.nii.gz")


def read_atlas(source: PathLike | None) -> Reference:
    """The atlas in a folder, the built-in one for None, or the built-in protocols of boxes for "landmarks"."""
    if source is None:
        return Reference("the atlas", built_in_template(), built_in_protocols())
    folder = BUILT_IN if is_word(source, LANDMARKS) else existing(source)
    with naming(folder):
        if not folder.is_dir():
            raise InputError("an atlas is a folder. Give the one that holds atlas.toml or a subfolder for each tract.")
        if (folder / "reference.json").exists():
            check_version(read_json(folder / "reference.json"), FORMAT_VERSION)
        template = beside(folder / "-", *(f"template{extension}" for extension in (".nii.gz", *EXTENSIONS)))
        fa = built_in_template() if template is None or folder == BUILT_IN else _template(template)
        findings: list[Finding] = []
        if listing := beside(folder / "-", "atlas.toml"):
            protocols = read_atlas_toml(listing, fa, findings)
        else:
            protocols = protocols_in(folder / "protocols" if (folder / "protocols").is_dir() else folder, findings)
        if folder == BUILT_IN:
            protocols = list(map(with_centre_line, protocols))
        if not protocols:
            raise InputError(
                "no tracts were found. It needs atlas.toml, or subfolders with seed.nii.gz and other masks."
            )
        if template is None:
            for image in images_in(folder):
                if nearest(split_name(image)[0], ["template"], 0.8):
                    raise InputError(f"{image.name} is not read as its template. Did you mean 'template.nii.gz'?")
        if template is None and listing is None:
            cause = (
                "The atlas has no template.nii.gz, so its masks were taken to fit the built-in template, whose brain "
                "is smaller than MNI152's."
            )
            remedy = "For masks drawn on MNI152, add an FA template of that space to the folder."
            findings.insert(0, warning(Subject.ATLAS, cause, remedy))
        return Reference("the atlas", fa, tuple(protocols), findings=tuple(dict.fromkeys(findings)))
