"""A scan with its models, and what has been derived from them so far."""

import numpy as np

from autovoi.core.findings import Finding, HasFindings
from autovoi.core.grid import Grid
from autovoi.core.parameters import Settings
from autovoi.derived import Derived, FieldKey
from autovoi.diffusion.dti import DTI
from autovoi.diffusion.scan import Scan
from autovoi.diffusion.verdict import verdict_on
from autovoi.tracking.fields import tensor_field
from autovoi.tracking.trackers import TRACKERS
from autovoi.tracking.tractography import Tractography


class Analysis(HasFindings):
    """A scan from `autovoi.load`, with its tensors in world RAS and mm2/s.

    Its volumes are in the axis order nearest to RAS, and `affine` takes their indices to world RAS. It remembers
    the splits, merges and fibres that calls derive from it, so that the next call repeats only what it must.
    `free` lets go of them.

    Attributes:
        verdict: How good its data are: see `Verdict`.
    """

    def __init__(self, scan: Scan, dti: DTI) -> None:
        self.scan = scan
        self.dti = dti
        self.verdict = verdict_on(scan, dti)
        self.derived = Derived()

    def __repr__(self) -> str:
        spacing = " x ".join(f"{size:.3g}" for size in self.grid.spacing)
        return f"<Analysis {self.grid.shape}, {spacing} mm, {len(self.dti.voxels):,} brain voxels>"

    @property
    def grid(self) -> Grid:
        return self.dti.grid

    @property
    def stored(self) -> Grid:
        return self.dti.stored

    @property
    def affine(self) -> np.ndarray:
        """The 4x4 matrix from a voxel's indices to its centre, in world RAS millimetres."""
        return self.dti.affine

    @property
    def mask(self) -> np.ndarray:
        """The brain, as (X, Y, Z) booleans."""
        return self.dti.mask

    @property
    def fa(self) -> np.ndarray:
        """Fractional anisotropy, (X, Y, Z); zero outside the brain."""
        return self.dti.fa

    @property
    def v1(self) -> np.ndarray:
        """The unit principal direction in world RAS, (X, Y, Z, 3)."""
        return self.dti.v1

    @property
    def tensors(self) -> np.ndarray:
        """(X, Y, Z, 6) in the order xx, xy, xz, yy, yz, zz."""
        return self.dti.tensors

    @property
    def findings(self) -> list[Finding]:
        """What was detected or done while loading, and every reason to doubt the scan."""
        return [*self.scan.provenance.findings, *self.verdict.findings()]

    def measure(self, name: str) -> np.ndarray:
        """A scalar map, (X, Y, Z). Diffusivities are in mm2/s.

        Args:
            name: One of the choices of the parameter `measures`, such as "fa" or "md".
        """
        return self.dti.measure(name)

    def free(self) -> None:
        """Free the memory of all that was derived from the scan, and of its signal if that can be read again.

        Results that you hold stay valid, and later calls give the same results as before.
        """
        self.derived = Derived()
        if self.scan.dwi is not None:
            self.scan.dwi.signal.release()

    def with_thresholds(self, settings: Settings) -> Settings:
        """The refined method's thresholds follow the scan's anisotropy. The paper's, and the user's, are fixed."""
        if settings.method == "paper":
            return settings
        return settings.with_thresholds_scaled(self.dti.anisotropy_scale)

    def tractography(self, settings: Settings) -> Tractography:
        settings = self.with_thresholds(settings)
        key = FieldKey(settings.anisotropy, TRACKERS[settings.value("tracker")].low_pass)
        field = self.derived.fields.get(key, lambda: tensor_field(self.dti, key.anisotropy, key.logarithms))
        return Tractography(field, settings)
