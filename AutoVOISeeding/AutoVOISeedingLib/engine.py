"""All that needs the packages of `dependencies`. The Logic reaches it through `lazy.engine`, never at import.

A module has its own name here, and a feature's `job` has the feature's.
"""

from autovoi.core import colours
from autovoi.io import files, sample
from autovoi.io.dicom import conversion, survey
from autovoi.jobs import bundles
from autovoi.models import measures, scan
from autovoi.output import summary
from autovoi.planning import anatomy, distortion
from autovoi.planning.export import job as export
from autovoi.planning.export import saved_results
from autovoi.planning.lesions import distances
from autovoi.registration import demons, rigid, transform_files, warp
from autovoi.toolbox import comparison, editing, voi_tracts
from autovoi.toolbox import job as toolbox
from autovoi.tracking import seeds
from autovoi.tractometry import controls, deviations, maps
from autovoi.tracts import job as tracts
from autovoi.tracts import protocols, references
from autovoi.tracts.atlas import names
from autovoi.tracts.autotract import job as autotract
from autovoi.tracts.templates import folders
from autovoi.tracts.templates import job as templates
from autovoi.vois import method, reconstruction, stable_mass, voi
from AutoVOISeedingLib import state
from AutoVOISeedingLib.nodes import fibres, lesions, outlines, outputs, scans
