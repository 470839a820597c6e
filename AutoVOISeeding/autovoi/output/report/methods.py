"""A methods paragraph for a paper, with its references. Each sentence is there only if the run did what it says."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from autovoi.core.columns import COLUMNS
from autovoi.core.parameters import CHOOSING_TRACKERS, OWN_STEP_TRACKERS, PARAMETERS, WATER_MEASURES, names
from autovoi.core.unused_parameters import unread_by_tracker
from autovoi.core.version import VERSION
from autovoi.jobs.kinds import Output
from autovoi.jobs.results import Results
from autovoi.models.distortion import Distortion
from autovoi.models.gradients import shells_in_words
from autovoi.models.scan import Scan
from autovoi.tracts.protocols import Protocol

PAPERS = {
    "Andersson and Sotiropoulos, 2016": "Andersson JLR, Sotiropoulos SN. An integrated approach to correction for "
    "off-resonance effects and subject movement in diffusion MR imaging. NeuroImage 2016;125:1063-1078.",
    "Andersson et al., 2003": "Andersson JLR, Skare S, Ashburner J. How to correct susceptibility distortions in "
    "spin-echo echo-planar images: application to diffusion tensor imaging. NeuroImage 2003;20:870-888.",
    "Basser et al., 1994": "Basser PJ, Mattiello J, Le Bihan D. MR diffusion tensor spectroscopy and imaging. "
    "Biophysical Journal 1994;66:259-267.",
    "Leemans and Jones, 2009": "Leemans A, Jones DK. The B-matrix must be rotated when correcting for subject motion "
    "in DTI data. Magnetic Resonance in Medicine 2009;61:1336-1349.",
    "Pasternak et al., 2009": "Pasternak O, Sochen N, Gur Y, Intrator N, Assaf Y. Free water elimination and mapping "
    "from diffusion MRI. Magnetic Resonance in Medicine 2009;62:717-730.",
    "Prados et al., 2012": "Prados F, Boada I, Feixas M, Prats-Galino A, Blasco G, Puig J, Pedraza S. "
    "Information-theoretic approach for automated white matter fiber tracts reconstruction. Neuroinformatics 2012.",
    "Prieto et al., 2016": "Prieto JC, Yang JY, Budin F, Styner M. Autotract: automatic cleaning and tracking of "
    "fibers. Proceedings of SPIE 2016;9784.",
    "Raffelt et al., 2012": "Raffelt D, Tournier JD, Rose S, Ridgway GR, Henderson R, Crozier S, Salvado O, "
    "Connelly A. Apparent fibre density: a novel measure for the analysis of diffusion-weighted magnetic resonance "
    "images. NeuroImage 2012;59:3976-3994.",
    "Suarez et al., 2012": "Suarez RO, Commowick O, Prabhu SP, Warfield SK. Automated delineation of white matter "
    "fiber tracts with a multiple region-of-interest approach. NeuroImage 2012;59.",
    "Tournier et al., 2007": "Tournier JD, Calamante F, Connelly A. Robust determination of the fibre orientation "
    "distribution in diffusion MRI: non-negativity constrained super-resolved spherical deconvolution. NeuroImage "
    "2007;35:1459-1472.",
    "Vercauteren et al., 2009": "Vercauteren T, Pennec X, Perchant A, Ayache N. Diffeomorphic demons: efficient "
    "non-parametric image registration. NeuroImage 2009;45:S61-S72.",
    "Warfield et al., 2004": "Warfield SK, Zou KH, Wells WM. Simultaneous truth and performance level estimation "
    "(STAPLE): an algorithm for the validation of image segmentation. IEEE Transactions on Medical Imaging "
    "2004;23:903-921.",
    "Wasserthal et al., 2018": "Wasserthal J, Neher P, Maier-Hein KH. TractSeg: fast and accurate white matter tract "
    "segmentation. NeuroImage 2018;183:239-253.",
    "Yeatman et al., 2012": "Yeatman JD, Dougherty RF, Myall NJ, Wandell BA, Feldman HM. Tract profiles of white "
    "matter properties: automating fiber-tract quantification. PLOS ONE 2012;7(11).",
}
_IN_FULL = {
    "fa": "fractional anisotropy (FA)",
    "md": "mean diffusivity",
    "ad": "axial diffusivity",
    "rd": "radial diffusivity",
}


def cited_in(text: str) -> list[str]:
    return [reference for citation, reference in PAPERS.items() if citation in text]


def _and(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def _correction(scan: Scan) -> Iterator[str]:
    record, check = scan.record, scan.provenance.choices.get("gradient_check")
    if check and check["applied"]:
        yield "The gradient directions did not match the image, and were turned to match it."
    if record is None:
        return
    if not record.repaired:
        yield "No correction for motion or eddy currents was applied."
    elif record.has_moved:
        yield (
            f"Head motion of up to {record.farthest_mm:.1f} mm and eddy-current distortion were corrected by "
            "aligning each volume to its predicted signal (after Andersson and Sotiropoulos, 2016), and the gradient "
            "directions were turned with it (Leemans and Jones, 2009)."
        )
    else:
        yield "The volumes were checked for head motion and eddy-current distortion, and needed no realignment."
    if record.repaired and (spoilt := int(record.spoilt_slices.sum())):
        yield f"Slices that had lost their signal ({spoilt} of {record.slices_judged:,}) were left out of the fit."
    if record.repaired and (record.gains != 1).any():
        yield "Changes of gain through the scan were divided out."


def _distortion(scan: Scan) -> Iterator[str]:
    shifts = f"Shifts along the phase-encoding axis, of up to {scan.provenance.choices.get('greatest_shift_mm')} mm,"
    if scan.distortion == Distortion.OPPOSITE:
        yield (
            f"Susceptibility distortion {scan.distortion.words}. {shifts} were estimated together with the head's "
            "motion (after Andersson et al., 2003), and undone with the signal's intensity restored."
        )
    elif scan.distortion == Distortion.ANATOMY:
        yield (
            f"Susceptibility distortion {scan.distortion.words}. {shifts} were estimated as the smooth field under "
            "which the scan's FA and MD best explain that image locally."
        )
    elif scan.distortion != Distortion.REMAINS:
        yield scan.distortion.sentence
    elif scan.record is not None:
        yield "The software did not correct susceptibility distortion."


def _data(scan: Scan) -> Iterator[str]:
    voxels = f"voxels of {' x '.join(f'{size:.3g}' for size in scan.stored.spacing)} mm"
    if scan.dwi is None:
        yield f"The input was a volume of diffusion tensors (Basser et al., 1994) with {voxels}."
        yield from _correction(scan)
        yield from _distortion(scan)
        return
    scheme = scan.dwi.scheme
    count = scan.record.directions if scan.record else scheme.distinct_directions()
    yield (
        f"The scan had {voxels}, and {len(scheme.b_values)} volumes with {count} gradient directions at "
        f"b = {shells_in_words(scheme.b_values[scheme.weighted])} s/mm²."
    )
    yield from _correction(scan)
    yield from _distortion(scan)
    mask = "a given" if scan.provenance.choices.get("mask") == "given" else "an automatic"
    yield f"Diffusion tensors (Basser et al., 1994) were fitted by weighted least squares inside {mask} brain mask."


def _dissected(results: Results) -> list[Protocol]:
    """A tract that was made from VOIs has a protocol only to hold the user's planes and boxes."""
    made = {bundle.name for bundle in results if bundle.details.get("made_from")}
    return [protocol for protocol in results.protocols if protocol.name not in made]


def _vois(results: Results) -> Iterator[str]:
    vois = results.used_vois
    if vois is None or not (results.kind.seeding or any(protocol.needs_vois for protocol in _dissected(results))):
        return
    if results.options.get("given_fibres"):
        return
    how = "the split-and-merge method" if vois.method == "paper" else "a refined split-and-merge method"
    how += " on each voxel's fibre populations" * (vois.method == "populations")
    yield (
        f"The white matter was divided into {len(vois)} volumes of interest (VOIs) by {how} (Prados et al., 2012), at "
        f"a mutual information ratio of {vois.chosen['mir']:.2f}{', and these were edited by hand' * vois.edited}."
    )
    yield results.kind.seeding or "Fibres were seeded throughout the VOIs."


def _registration(results: Results) -> str:
    if results.chosen.get("transform_given"):
        return "by a given transform"
    driver = results.settings.registration
    if driver == "tensor":
        return "by affine registration and block matching of the tensors"
    image = "T1" if driver == "t1" else "FA"
    return f"by affine and diffeomorphic demons registration of {image} images (Vercauteren et al., 2009)"


def _templates(results: Results) -> str:
    count = len({row["template"] for row in results.tables.get("templates", [])})
    if results.settings.fusion == "average":
        return "the average of the laboratory's own templates"
    if results.settings.fusion == "single" or count < 2:
        return "one of the laboratory's own templates"
    consensus = "their STAPLE consensus (Warfield et al., 2004)" if count > 2 else "their mean shape"
    return f"{count} of the laboratory's own templates, combined as {consensus}"


def _regions(results: Results) -> Iterator[str]:
    kind, how = results.chosen.get("atlas"), _registration(results)
    if results.kind.origin:
        yield results.kind.origin.format(how=how)
    elif kind == "built-in":
        yield (
            "Each tract's corridor, end regions and expected directions came from the software's atlas, which is "
            f"mostly derived from TractSeg's output for one adult (Wasserthal et al., 2018). It was placed {how}."
        )
    elif kind == "landmarks":
        yield f"Tracts were defined by the software's landmark regions of interest, which were placed {how}."
    elif kind == "templates":
        yield f"Regions of interest were placed {how}, from {_templates(results)} (after Suarez et al., 2012)."
    elif kind == "own":
        yield f"Tracts were defined by the regions of interest of a given atlas, which were placed {how}."
    elif _dissected(results):
        yield "Tracts were defined by regions of interest."
    if (lesion := results.lesion) is not None:
        what = "A given lesion" if lesion.given else "An abnormal region that the software noticed"
        pushed = ", and the atlas was displaced around it" * bool(lesion.push)
        yield f"{what} had a volume of {lesion.volume_ml:.1f} ml{pushed}."
    if any(protocol.is_beside_lesion for protocol in results.protocols):
        yield "Near it, corridors were widened and the expected directions weakened."


def _tracking(results: Results) -> Iterator[str]:
    chosen, guided = results.chosen, any(protocol.is_guided for protocol in results.protocols)
    if results.options.get("given_fibres"):
        yield "The fibres of a tractogram made by other software were assigned to the tracts whose criteria they met."
        return
    if (tracker := chosen.get("tracker")) is None:
        return
    model = "the tensors"
    if chosen.get("model") == "crossing":
        model = "fibre orientation distributions from constrained spherical deconvolution (Tournier et al., 2007)"
    measure = results.settings.anisotropy.upper()
    if tracker in CHOOSING_TRACKERS:
        measure = "FA without free water (after Pasternak et al., 2009)"
    steps = "" if tracker in OWN_STEP_TRACKERS else f" in steps of {chosen['step_mm']:.3g} mm"
    yield (
        f'Fibres followed {model} with the "{tracker}" tracker{steps}, turned by at most {chosen["max_angle"]:g}° a '
        f"step, and stopped where {measure} fell below {chosen['stop_below']:g}."
    )
    if guided:
        yield "They were seeded throughout each corridor, and kept if they joined its end regions."
        if tracker in CHOOSING_TRACKERS and results.settings.prior_strength:
            yield "The expected directions only weighted those that the signal supported."


def _comparisons(results: Results) -> Iterator[str]:
    if any(bundle.cross_sections_mm2 is not None for bundle in results):
        yield "A tract's cross-section was the fibre density along it, summed across it (after Raffelt et al., 2012)."
    if any(bundle.deviations is not None for bundle in results):
        yield "FA and mean diffusivity were compared with the other side's, with limits from five healthy heads."
    if results.controls is not None:
        yield f"Profiles were compared node by node with those of {results.controls.count} controls."


def _measures(results: Results) -> Iterator[str]:
    if edited := results.edited_tracts:
        yield f"These were edited or added by hand afterwards: {_and(edited)}."
    if made := [f"{one.name} is {one.details['made_from']}" for one in results if one.details.get("made_from")]:
        yield f"With no atlas, bundles of split-and-merge VOIs (Prados et al., 2012) were named by hand: {_and(made)}."
    for name, own in results.own_tracking.items():
        if own["model"] is not None and any(own[key] != results.chosen.get(key) for key in ("model", "tracker")):
            model = "crossing fibres" if own["model"] == "crossing" else "the tensors"
            yield f'{name} followed {model} with the "{own["tracker"]}" tracker.'
    measures = [_IN_FULL.get(name, COLUMNS[name].heading) for name in results.settings.reported]
    measures += [f"a given map ({name})" for name in results.map_names]
    yield f"For each bundle, {_and(measures)} were averaged over its voxels, weighted by the number of fibres in each."
    if set(WATER_MEASURES) & set(results.settings.measures):
        yield "Free water was estimated from the tensors (after Pasternak et al., 2009)."
    if Output.PROFILES in results.kind.outputs:
        on_line = {bundle.course is not None for bundle in results if len(bundle.fibres)}
        places = {True: "on each tract's centre line", False: "spread evenly along the fibres"}
        where = " or, where there was none, ".join(places[kind] for kind in sorted(on_line, reverse=True))
        if where:
            yield f"Profiles had 100 nodes {where}. Fibres near the core weighed most (after Yeatman et al., 2012)."
    yield from _comparisons(results)
    if results.anatomy is not None and results.anatomy.is_usable:
        yield "The scan was registered rigidly to an anatomical image."


def paragraph(results: Results) -> str:
    steps = (_data(results.analysis.scan), _vois(results), _regions(results), _tracking(results), _measures(results))
    sentences = [sentence for step in steps for sentence in step]
    return " ".join([f"Diffusion MRI was analysed with AutoVOISeeding {VERSION}.", *sentences])


def _read_by_the_run(results: Results) -> list[str]:
    read = [*names("measures"), *results.kind.parameters]
    if results.analysis.scan.dwi is not None:
        read += names("scan")
    if results.used_vois is not None:
        read += names("vois")
    if results.chosen.get("atlas") == "templates":
        read += names("lab")
    if tracker := results.chosen.get("tracker"):
        guided = any(protocol.is_guided for protocol in results.protocols)
        unread = unread_by_tracker(replace(results.settings, tracker=str(tracker)), guided)
        read += [name for name in names("tracking") if name not in unread]
    return [name for name in PARAMETERS if name in read]


def parameters_used(record: dict[str, Any], results: Results) -> Iterator[tuple[str, str, str]]:
    """The label, flag and value of each parameter that had an effect."""
    for name in _read_by_the_run(results):
        value = record["chosen"].get(name) if record["parameters"][name] is None else record["parameters"][name]
        if value is not None and value not in ((), []):
            values = value if isinstance(value, tuple | list) else [value]
            text = ", ".join(f"{each:.4g}" if isinstance(each, float) else str(each) for each in values)
            yield PARAMETERS[name].label, PARAMETERS[name].flag, text
