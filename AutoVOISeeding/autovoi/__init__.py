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
    from autovoi.analysis import Analysis
    from autovoi.atlas.anatomy import Anatomy
    from autovoi.bundles.agreement import Agreement
    from autovoi.bundles.bundle import Bundle
    from autovoi.bundles.streamlines import Streamlines
    from autovoi.core.findings import Finding
    from autovoi.core.regions import Region, Rule
    from autovoi.core.statuses import Status
    from autovoi.diffusion.verdict import Verdict
    from autovoi.export.dwi import save_dwi
    from autovoi.lesions.lesion import Lesion
    from autovoi.pipeline.bundles import Bundles
    from autovoi.pipeline.comparison import compare, contrast
    from autovoi.pipeline.evaluation import evaluate_templates
    from autovoi.pipeline.exporting import DicomExport, export_dicom
    from autovoi.pipeline.method import find_vois, reconstruct
    from autovoi.pipeline.propagation import propagate, prune
    from autovoi.pipeline.scans import load
    from autovoi.pipeline.templates import add_template, average_templates, save_rois
    from autovoi.pipeline.toolbox import cluster, pick, stable_mass, track
    from autovoi.pipeline.tracts import find_tracts
    from autovoi.tracking.planes import Planes
    from autovoi.vois.collection import Vois
    from autovoi.vois.voi import Voi

_HOMES = {
    "Agreement": "bundles.agreement",
    "Analysis": "analysis",
    "Anatomy": "atlas.anatomy",
    "Bundle": "bundles.bundle",
    "Bundles": "pipeline.bundles",
    "DicomExport": "pipeline.exporting",
    "Finding": "core.findings",
    "Lesion": "lesions.lesion",
    "Planes": "tracking.planes",
    "Status": "core.statuses",
    "Streamlines": "bundles.streamlines",
    "Verdict": "diffusion.verdict",
    "Voi": "vois.voi",
    "Vois": "vois.collection",
    "Region": "core.regions",
    "Rule": "core.regions",
    "add_template": "pipeline.templates",
    "average_templates": "pipeline.templates",
    "cluster": "pipeline.toolbox",
    "compare": "pipeline.comparison",
    "contrast": "pipeline.comparison",
    "evaluate_templates": "pipeline.evaluation",
    "export_dicom": "pipeline.exporting",
    "find_tracts": "pipeline.tracts",
    "find_vois": "pipeline.method",
    "load": "pipeline.scans",
    "pick": "pipeline.toolbox",
    "propagate": "pipeline.propagation",
    "prune": "pipeline.propagation",
    "reconstruct": "pipeline.method",
    "save_dwi": "export.dwi",
    "save_rois": "pipeline.templates",
    "stable_mass": "pipeline.toolbox",
    "track": "pipeline.toolbox",
}

__all__ = [
    "Agreement",
    "Analysis",
    "Anatomy",
    "Bundle",
    "Bundles",
    "Cancelled",
    "DicomExport",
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
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'autovoi' has no attribute {name!r}")
    return getattr(importlib.import_module(f"autovoi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
