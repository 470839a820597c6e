"""White matter fibre bundles from a diffusion MRI scan, with no hand-drawn ROIs.

    dti = autovoi.load("dwi.nii.gz")
    vois = autovoi.find_vois(dti, mir=0.5, count=60)
    autovoi.reconstruct(dti, vois, planes=50, seeds=3).save("out")

The names in `__all__` are public; the submodules are not. They load on first use, so importing this is instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

from autovoi.core.errors import Cancelled, InputError
from autovoi.core.version import VERSION as __version__

if TYPE_CHECKING:
    from autovoi.bundles.agreement import Agreement
    from autovoi.bundles.bundle import Bundle
    from autovoi.bundles.streamlines import Streamlines
    from autovoi.core.findings import Finding
    from autovoi.core.regions import Region, Rule
    from autovoi.core.statuses import Status
    from autovoi.jobs.analysis import Analysis
    from autovoi.jobs.bundles import Bundles
    from autovoi.jobs.loading import load
    from autovoi.output.maps import save_dwi
    from autovoi.planning.anatomy import Anatomy
    from autovoi.planning.export.job import DicomExport, export_dicom
    from autovoi.planning.lesions.lesion import Lesion
    from autovoi.preprocess.verdict import Verdict
    from autovoi.toolbox.comparison import compare, contrast
    from autovoi.toolbox.editing import FibreEdit, edit_fibres
    from autovoi.toolbox.job import cluster, pick, stable_mass, track
    from autovoi.tracking.planes import Planes
    from autovoi.tracts.autotract.job import propagate, prune
    from autovoi.tracts.job import find_tracts
    from autovoi.tracts.templates.evaluation import evaluate_templates
    from autovoi.tracts.templates.job import add_template, average_templates, save_rois
    from autovoi.vois.collection import Vois
    from autovoi.vois.method import find_vois, reconstruct
    from autovoi.vois.voi import Voi

_HOMES = {
    "Agreement": "bundles.agreement",
    "Analysis": "jobs.analysis",
    "Anatomy": "planning.anatomy",
    "Bundle": "bundles.bundle",
    "Bundles": "jobs.bundles",
    "DicomExport": "planning.export.job",
    "FibreEdit": "toolbox.editing",
    "Finding": "core.findings",
    "Lesion": "planning.lesions.lesion",
    "Planes": "tracking.planes",
    "Status": "core.statuses",
    "Streamlines": "bundles.streamlines",
    "Verdict": "preprocess.verdict",
    "Voi": "vois.voi",
    "Vois": "vois.collection",
    "Region": "core.regions",
    "Rule": "core.regions",
    "add_template": "tracts.templates.job",
    "average_templates": "tracts.templates.job",
    "cluster": "toolbox.job",
    "compare": "toolbox.comparison",
    "contrast": "toolbox.comparison",
    "edit_fibres": "toolbox.editing",
    "evaluate_templates": "tracts.templates.evaluation",
    "export_dicom": "planning.export.job",
    "find_tracts": "tracts.job",
    "find_vois": "vois.method",
    "load": "jobs.loading",
    "pick": "toolbox.job",
    "propagate": "tracts.autotract.job",
    "prune": "tracts.autotract.job",
    "reconstruct": "vois.method",
    "save_dwi": "output.maps",
    "save_rois": "tracts.templates.job",
    "stable_mass": "toolbox.job",
    "track": "toolbox.job",
    "tracts_from_vois": "toolbox.voi_tracts",
}

__all__ = [
    "Agreement",
    "Analysis",
    "Anatomy",
    "Bundle",
    "Bundles",
    "Cancelled",
    "DicomExport",
    "FibreEdit",
    "Finding",
    "InputError",
    "Lesion",
    "Planes",
    "Region",
    "Rule",
    "Status",
    "Streamlines",
    "Verdict",
    "Voi",
    "Vois",
    "__version__",
    "add_template",
    "average_templates",
    "cluster",
    "compare",
    "contrast",
    "edit_fibres",
    "evaluate_templates",
    "export_dicom",
    "find_tracts",
    "find_vois",
    "load",
    "pick",
    "propagate",
    "prune",
    "reconstruct",
    "save_dwi",
    "save_rois",
    "stable_mass",
    "track",
    "tracts_from_vois",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'autovoi' has no attribute {name!r}")
    return getattr(importlib.import_module(f"autovoi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
