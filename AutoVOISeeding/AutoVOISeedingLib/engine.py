"""All that needs the packages of `dependencies`. The Logic reaches it through `lazy.engine`, never at import."""

from autovoi.core import colours as voi_colours
from autovoi.io import sample
from autovoi.io.files import naming
from autovoi.models import measures
from autovoi.models.scan import DicomIdentity
from autovoi.planning import anatomy
from autovoi.planning import anatomy as anatomy_step
from autovoi.planning.export import job as exporting
from autovoi.planning.export import saved_results
from autovoi.planning.lesions import distances as nearness
from autovoi.registration import demons as registration
from autovoi.registration import rigid, warp
from autovoi.registration import transform_files as transforms
from autovoi.toolbox import comparison
from autovoi.toolbox import job as toolbox
from autovoi.tracking.seeds import Seeds
from autovoi.tractometry import maps
from autovoi.tracts import job as tracts
from autovoi.tracts import protocols, references
from autovoi.tracts.autotract import job as propagation
from autovoi.tracts.templates import folders as reference_files
from autovoi.tracts.templates import job as templates
from autovoi.vois import method, stable_mass, voi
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
