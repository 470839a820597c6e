"""The schema of every table: each column's name, heading, unit and meaning, once."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from autovoi.core.errors import InputError

Row = dict[str, Any]
"""Values by the name of a `Column`. None is a value that could not be measured."""

DIFFUSIVITY = "mm2/s"
MAP_UNIT = "as in the image"
CROSS_SECTION = "cross_section_mm2"


@dataclass(frozen=True)
class Column:
    name: str
    heading: str
    meaning: str
    unit: str = ""


# fmt: off
_IDENTITY = [
    Column("name", "Name", "The tract or VOI."),
    Column("tract", "Tract", "The name without its side, such as CST; in the tables on templates, with it."),
    Column("hemisphere", "Hemisphere", "left, right, none for a tract that has no side, or both for a comparison."),
    Column("title", "Title", "The tract's full name."),
    Column("voi", "VOI", "The VOI's number in vois.seg.nrrd and vois.nii.gz."),
    Column("status", "Status", "ok, or why the row needs care. A comparison is ok only if both sides are."),
    Column("reason", "Reason", "The status in words."),
    Column("deviation", "Deviation", "Where it differs from the other side or the controls. It is no diagnosis."),
    Column("file", "File", "The fibre file, relative to the table."),
]
_SIZE = [
    Column(CROSS_SECTION, "Cross-section", "Its size from the signal: the fibre density summed across it.", "mm2"),
    Column("given", "Given", "Whether its fibres were chosen from another program's tractogram."),
    Column("edited", "Edited", "Whether its fibres or its regions were changed by hand."),
    Column("made_from", "Made from", "For a tract that the user named, the VOIs whose bundles it is."),
    Column("seeds", "Seeds", "Seeds that were tried, or the fibres of a given tractogram."),
    Column("fibres", "Fibres", "Fibres that were kept. It follows the seeding, and is not a count of axons."),
    Column("yield", "Yield", "The share of the seeds that gave a fibre of the tract."),
    Column("seeds_per_ml", "Seeding", "How densely the tract's corridor was seeded; denser beside a lesion.", "1/ml"),
    Column("dense_volume_mm3", "Dense volume", "Of the voxels with 0.5 fibres or more to each mm2 of a face.", "mm3"),
    Column("filled_share", "Filled", "The share of the tract's usual extent that its fibres come near."),
    Column("start_reached", "Start reached", "The same, within its first end region."),
    Column("end_reached", "End reached", "The same, within its second end region."),
    Column("voxels", "Voxels", "Voxels that fibres pass through."),
    Column("volume_mm3", "Volume", "The volume of those voxels.", "mm3"),
    Column("greatest_shift_mm", "Shift", "The farthest that correcting the distortion moved any part of it.", "mm"),
    Column("length_mean_mm", "Length", "The mean length of the fibres.", "mm"),
    Column("length_sd_mm", "Length SD", "The standard deviation of their lengths.", "mm"),
]
_MEASURES = [
    Column("fa", "FA", "Fractional anisotropy, from 0 to 1."),
    Column("md", "MD", "Mean diffusivity.", DIFFUSIVITY),
    Column("ad", "AD", "Axial diffusivity: the largest eigenvalue.", DIFFUSIVITY),
    Column("rd", "RD", "Radial diffusivity: the mean of the two smaller eigenvalues.", DIFFUSIVITY),
    Column("ra", "RA", "Relative anisotropy, scaled from 0 to 1."),
    Column("vr", "VR", "Volume ratio: 1 for a sphere, 0 for a line or plane."),
    Column("trace", "Trace", "The sum of the eigenvalues.", DIFFUSIVITY),
    Column("cl", "CL", "Westin's linear share."),
    Column("cp", "CP", "Westin's planar share."),
    Column("cs", "CS", "Westin's spherical share."),
    Column("ca", "CA", "Westin's anisotropy: 1 minus the spherical share."),
    Column("aa", "AA", "Angular anisotropy."),
    Column("la", "LA", "Logarithmic anisotropy."),
    Column("ma", "MA", "Matusita anisotropy."),
    Column("aita", "AitA", "Aitchison anisotropy."),
    Column("kla", "KLA", "Kullback-Leibler anisotropy."),
    Column("fw", "Free water", "The share of the baseline's signal that is free water, such as oedema or CSF."),
    Column("fa_t", "Tissue FA", "FA without the free water."),
    Column("md_t", "Tissue MD", "MD without it; at most 1.1 times the usual white matter's.", DIFFUSIVITY),
]
_LESION = [
    Column("lesion_distance_mm", "To lesion", "Its least distance to the lesion's surface; 0 if it enters.", "mm"),
    Column("nearest_r_mm", "Nearest R", "The tract's point that is nearest to the lesion, to the right.", "mm"),
    Column("nearest_a_mm", "Nearest A", "That place, to the front.", "mm"),
    Column("nearest_s_mm", "Nearest S", "That place, upward.", "mm"),
    Column("within_5mm_mm3", "Within 5 mm", "The tract's volume in the lesion or within 5 mm of it.", "mm3"),
    Column("within_10mm_mm3", "Within 10 mm", "The tract's volume in the lesion or within 10 mm of it.", "mm3"),
    Column("oedema_share", "In oedema", "The share of the tract's volume in the raised free water around the lesion."),
    Column("volume_to_other_side", "To other side", "Its volume over that of the same tract on the other side."),
]
_SEEDING = [
    Column("voi_voxels", "VOI voxels", "Voxels in the VOI."),
    Column("direction", "Direction", "The main direction of the VOI's fibres."),
    Column("planes_percent", "Planes", "The share of the VOI's length that was seeded.", "%"),
    Column("seeds_per_voxel", "Seeds per voxel", "Seeds in each seeded voxel."),
]
_PROFILES = [
    Column("node", "Node", "The place along the tract, from 1 to 100; empty for the whole tract."),
    Column("runs_from", "From", "What lies at node 1."),
    Column("runs_to", "To", "What lies at node 100."),
    Column("nodes_on", "Nodes on", "centre_line, where a node is one place in everyone; or the tract's own fibres."),
    Column("reaching_share", "Reaching", "The share of the fibres that pass the node. Under 0.05 the node is blank."),
    Column("r_mm", "R", "Where the node was measured in the scan, to the right.", "mm"),
    Column("a_mm", "A", "Where the node was measured in the scan, to the front.", "mm"),
    Column("s_mm", "S", "Where the node was measured in the scan, upward.", "mm"),
    Column("level", "Level", "whole for a row about the whole tract, and node for one about a node."),
    Column("unit", "Unit", "Of the measure; empty if it has none."),
    Column("measure", "Measure", "The column that the row is about. Its values are in that column's unit."),
    Column("left", "Left", "The measure on the left side."),
    Column("right", "Right", "The measure on the right side."),
    Column("asymmetry", "Asymmetry", "(left - right) / (left + right)."),
    Column("left_status", "Left status", "The status of the tract on the left side."),
    Column("right_status", "Right status", "The status of the tract on the right side."),
]
_VOLUMES = [
    Column("volume", "Volume", "The volume's number in the input, from 1, counted on through joined runs."),
    Column("b_value", "b", "Its b-value.", "s/mm2"),
    Column("displacement_mm", "Displacement", "The RMS distance of the head from its reference position.", "mm"),
    Column("rotation_degrees", "Rotation", "How far the head had turned.", "degrees"),
    Column("distortion_mm", "Distortion", "The part of the displacement that is stretch and shear.", "mm"),
    Column("gain", "Gain", "Its brightness against the first volume's, from drift or a change of gain."),
    Column("spoilt_slices", "Spoilt slices", "Slices that had lost their signal."),
    Column("left_out", "Left out", "Whether the whole volume was left out for its spoilt slices."),
]
_VERDICT = [
    Column("data", "Data", "The verdict on the scan's data: good, fair or poor."),
    Column("directions", "Directions", "Distinct gradient directions."),
    Column("snr", "SNR", "Signal to noise in the baseline."),
    Column("motion_mm", "Motion", "The greatest displacement of any volume.", "mm"),
    Column("spoilt_percent", "Spoilt", "The share of the slices that had lost their signal.", "%"),
    Column("cut_percent", "Cut", "The brain's section at the edge of the image, as a share of its largest.", "%"),
    Column("susceptibility_mm", "Unwarped", "The greatest shift by which distortion was corrected; else 0.", "mm"),
]
_PRUNING = [
    Column("removed_cropped_away", "Cropped away", "Fibres with nothing left in white matter."),
    Column("removed_met_csf", "Met CSF", "Fibres removed for passing through CSF."),
    Column("removed_low_overlap", "Low overlap", "Fibres removed for overlapping the source bundle too little."),
    Column("removed_unusual_length", "Unusual length", "Fibres removed for a length unlike the source's."),
    Column("removed_deviated", "Deviated", "Fibres removed for straying from the source bundle."),
    Column("distance_median_mm", "Distance", "The median distance from a point to the source bundle.", "mm"),
    Column("distance_mad_mm", "Distance MAD", "The median absolute deviation of that distance.", "mm"),
]
_TEMPLATES = [
    Column("template", "Template", "The template's name."),
    Column("roi", "ROI", "The ROI's name."),
    Column("sensitivity", "Sensitivity", "The template's sensitivity, as STAPLE estimates it."),
    Column("specificity", "Specificity", "The template's specificity, as STAPLE estimates it."),
    Column("dice", "Dice", "The Dice overlap of the template's ROI with the consensus."),
    Column("correlation", "Registration", "The correlation of FA after registration."),
    Column("target", "Target", "The template that was left out and scored."),
    Column("method", "Method", "How the other templates were combined."),
    Column("templates", "Templates", "How many were combined."),
    Column("sources", "Sources", "Their names."),
    Column("kappa", "Kappa", "Cohen's kappa with the tract from the target's own ROIs."),
    Column("jaccard", "Jaccard", "The Jaccard overlap with that tract."),
    Column("density_rms", "Density RMS", "The RMS difference of their fibre densities."),
    Column("mid_density", "Mid density", "Voxels with 20 to 50 % of the greatest fibre density."),
    Column("own_mid_density", "Own mid density", "The same for the tract from the target's own ROIs."),
    Column("cramer", "Cramer", "Cramer's two-sample statistic on those two counts."),
    Column("cramer_p", "p", "Its permutation p-value."),
]
_CONTRAST = [
    Column("mean_a", "Mean in A", "The measure's mean in the first region."),
    Column("mean_b", "Mean in B", "The measure's mean in the second region."),
    Column("detectability", "Detectability", "The difference of the means, in standard errors."),
]
_COHORT = [
    Column("scan", "Scan", "The scan's BIDS entities."),
    Column("participant_id", "Participant", "As in participants.tsv."),
    Column("session", "Session", "The BIDS session."),
    Column("run", "Run", "The BIDS run."),
    Column("b_values", "b-values", "Of the scan's shells.", "s/mm2"),
    Column("voxel_mm", "Voxel", "The sides of its voxels, from the shortest.", "mm"),
    Column("scanner", "Scanner", "The maker, model and field, as far as its headers or JSON files say."),
    Column("deviating", "Deviating", "The tracts that have a deviation, which measures.csv gives in words."),
    Column("found", "With fibres", "How many of the tracts have fibres, in words."),
    Column("tracts_sought", "Tracts sought", "How many tracts were looked for."),
    Column("tracts_found", "Tracts found", "How many of them have fibres."),
    Column("tracts_ok", "Tracts ok", "How many of them have the status ok."),
    Column("abnormal_ml", "Abnormal region", "The volume of one that was noticed. It is no diagnosis.", "ml"),
    Column("outlier", "Outlier", "Why a scan is unlike the others, or whether a template disagrees with them."),
    Column("outlier_score", "Outlier score", "How many times over its limit the gravest of those reasons is."),
    Column("not_ok", "Tracts", "The tracts whose status is not ok, in words."),
    Column("message", "Remarks", "The scan's warnings, or why it failed."),
    Column("report", "Report", "The scan's report, relative to the table."),
    Column("parameters", "Parameters", "The job, and every parameter and option that was not left at its default."),
    Column("version", "Version", "The version of AutoVOISeeding that ran it."),
]
AFQ_KEYS = [
    Column("subjectID", "Subject", "The participant, or for a single scan its file's name."),
    Column("sessionID", "Session", "The BIDS session, or unknown."),
    Column("tractID", "Tract", "The tract's name, with its side."),
    Column("nodeID", "Node", "The node, counted from 0 as AFQ counts."),
]
# fmt: on

NEAREST_PLACE = ("nearest_r_mm", "nearest_a_mm", "nearest_s_mm")
QUANTILES = {"min": 0.0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1.0}


def _length_quantiles() -> Iterable[Column]:
    for prefix, whose in (("length", "the kept fibres"), ("source_length", "the source's fibres")):
        for part, share in QUANTILES.items():
            heading = f"{prefix} {part}".replace("_", " ").capitalize()
            yield Column(f"{prefix}_{part}_mm", heading, f"The {share:.0%} quantile of the lengths of {whose}.", "mm")


def spread_of(measure: str) -> str:
    """The name of the column that has a measure's spread."""
    return f"{measure}_sd"


def afq_name(measure: str) -> str:
    """A measure's column in nodes.csv. AFQ names the model too, as in dti_fa."""
    return f"dti_{measure}" if measure in COLUMNS else measure


def _spread_column(measure: Column) -> Column:
    meaning = f"The standard deviation of {measure.name} over the fibres at the node, weighted as its mean is."
    return Column(spread_of(measure.name), f"{measure.heading} SD", meaning, measure.unit)


_GROUPS = (
    _IDENTITY,
    _SIZE,
    _MEASURES,
    map(_spread_column, _MEASURES),
    _LESION,
    _SEEDING,
    _PROFILES,
    _VOLUMES,
    _VERDICT,
    _PRUNING,
    _length_quantiles(),
    _TEMPLATES,
    _CONTRAST,
    _COHORT,
    AFQ_KEYS,
)
COLUMNS = {column.name: column for group in _GROUPS for column in group}


def check_map_names(names: Sequence[object]) -> None:
    """Each map becomes two columns, which statistics programs must be able to name."""
    taken = {*COLUMNS, *(afq_name(measure.name) for measure in _MEASURES)}
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(r"[^\W\d_][\w.-]{0,39}", name):
            raise InputError(
                f"A map cannot be called {name!r:.60}. Start with a letter, and use up to 40 letters, digits, _ . or -."
            )
        if {name, spread_of(name)} & taken:
            raise InputError(f"The tables already have a column {name!r}. Name the map otherwise, such as my_{name}.")
        taken |= {name, spread_of(name)}


def columns_with(maps: Iterable[str]) -> dict[str, Column]:
    """`COLUMNS`, and those of the user's maps."""
    own = [Column(name, f"{name} (map)", "The mean of your own image of this name.", MAP_UNIT) for name in maps]
    return COLUMNS | {column.name: column for column in (*own, *map(_spread_column, own))}


@dataclass(frozen=True)
class Table:
    """Rows with their columns. Every table that is saved or shown is one, so no column goes undescribed."""

    columns: tuple[Column, ...]
    rows: Sequence[Row]

    @classmethod
    def of(
        cls, rows: Sequence[Row], names: Iterable[str] | None = None, known: Mapping[str, Column] = COLUMNS
    ) -> "Table":
        """With the columns `names`, or else all that the rows have."""
        if names is None:
            names = dict.fromkeys(chain.from_iterable(rows))
        return cls(tuple(known[name] for name in names), rows)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]
