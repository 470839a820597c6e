"""All that needs the packages of `dependencies`. The Logic reaches it through `lazy.engine`, never at import."""

from autovoi.atlas import anatomy, protocols, references, registration, rigid, warp
from autovoi.diffusion import measures
from autovoi.diffusion.scan import DicomIdentity
from autovoi.io import references as reference_files
from autovoi.io import sample, saved_results, transforms
from autovoi.io.files import naming
from autovoi.lesions import nearness
from autovoi.pipeline import anatomy as anatomy_step
from autovoi.pipeline import comparison, exporting, maps, method, propagation, templates, toolbox, tracts
from autovoi.tracking.seeds import Seeds
from autovoi.vois import colours as voi_colours
from autovoi.vois import stable_mass, voi
from AutoVOISeedingLib import state
from AutoVOISeedingLib.nodes import fibres, margins, outputs, scans
from AutoVOISeedingLib.nodes import lesions as lesion_nodes

__all__ = [
    "DicomIdentity",
    "Seeds",
    "anatomy",
    "anatomy_step",
    "comparison",
    "exporting",
    "fibres",
    "lesion_nodes",
    "maps",
    "margins",
    "measures",
    "method",
    "naming",
    "nearness",
    "outputs",
    "propagation",
    "protocols",
    "reference_files",
    "references",
    "registration",
    "rigid",
    "sample",
    "saved_results",
    "scans",
    "stable_mass",
    "state",
    "templates",
    "toolbox",
    "tracts",
    "transforms",
    "voi",
    "voi_colours",
    "warp",
]
