"""A scan with its models, and what has been derived from them so far."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, HasFindings, Subject, note
from autovoi.core.grid import Grid
from autovoi.core.parameters import CHOOSING_TRACKERS, Settings
from autovoi.core.unused_parameters import idle_notes, unread_by_tracker
from autovoi.core.work import Work
from autovoi.jobs.cache import ChoosingKey, Derived, FieldKey
from autovoi.models.deconvolution import Distributions, deconvolve, why_no_crossings
from autovoi.models.dti import DTI
from autovoi.models.scan import Scan
from autovoi.preprocess.verdict import verdict_on
from autovoi.tracking.crossing_fields import choosing_field, of_distributions, of_tensors
from autovoi.tracking.fields import DirectionField, tensor_field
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
        return self.scan.privacy().findings([*self.scan.provenance.findings, *self.verdict.findings()])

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

    def with_record(self, **changes: Any) -> "Analysis":
        """With other tables in its provenance. It shares what has been derived."""
        provenance = replace(self.scan.provenance, **changes)
        analysis = Analysis(replace(self.scan, provenance=provenance), self.dti)
        analysis.derived = self.derived
        return analysis

    def with_thresholds(self, settings: Settings) -> Settings:
        """The refined method's thresholds follow the scan's anisotropy. The paper's, and the user's, are fixed."""
        if settings.method == "paper":
            return settings
        return settings.with_thresholds_scaled(self.dti.anisotropy_scale)

    def with_model(self, settings: Settings, guided: bool = False) -> tuple[Settings, list[Finding]]:
        """`settings` with the model and its tracker settled, and why that is not the crossing model if it might be.

        `guided` says that priors will guide the fibres, for which the default is "auto" and not "tensor".
        """
        obstacle = why_no_crossings(self.scan)
        if obstacle is None and settings.tracker not in (None, *CHOOSING_TRACKERS):
            obstacle = (
                f"the {settings.tracker} tracker follows tensors, and only {' and '.join(CHOOSING_TRACKERS)} do not"
            )
        asked = settings.model or ("auto" if guided else "tensor")
        if asked == "crossing" and obstacle is not None:
            raise InputError(f"Crossing fibres cannot be followed: {obstacle}. Use the model 'auto' or 'tensor'.")
        findings = []
        if asked == "auto" and obstacle is not None:
            findings.append(note(Subject.TRACTS, f"Fibres follow the tensors, and not crossing fibres: {obstacle}."))
        settings = replace(settings, model="tensor" if asked == "tensor" or obstacle else "crossing")
        if guided:
            return settings.with_defaults(tracker="probabilistic"), findings
        if settings.model == "crossing":
            return settings.with_defaults(tracker="peaks"), findings
        return settings, findings

    def method_in_effect(self, settings: Settings) -> str:
        """The refined method follows populations, unless the scan, the model or the tracker knows only tensors."""
        if settings.method in ("paper", "voxelwise"):
            return settings.method
        asked = settings.with_defaults(model="auto") if settings.method == "refined" else Settings(model="auto")
        return "populations" if self.with_model(asked)[0].model == "crossing" else "voxelwise"

    def notes_on(self, settings: Settings, unread: Mapping[str, str] | None = None) -> list[Finding]:
        """For a job that no atlas guides: on its model, and on parameters that it or its tracker does not read."""
        settled, notes = self.with_model(settings)
        return notes + idle_notes(settings, unread_by_tracker(settled) | dict(unread or {}))

    def distributions(self, work: Work) -> Distributions:
        def fit() -> Distributions:
            with work.stage("Fitting crossing fibres"):
                return deconvolve(self.scan, self.dti, work)

        return self.derived.distributions.get(None, fit)

    def _choosing_field(self, key: ChoosingKey, work: Work) -> DirectionField:
        tissue = self.dti.water.tissue_tensors
        amplitudes = of_distributions(self.distributions(work)) if key.model == "crossing" else of_tensors(tissue)
        return choosing_field(self.dti, amplitudes, key.tracker, work)

    def tractography(self, settings: Settings, work: Work | None = None) -> Tractography:
        settings = self.with_thresholds(self.with_model(settings)[0])
        tracker = settings.value("tracker")
        if tracker in CHOOSING_TRACKERS:
            choice = ChoosingKey(settings.value("model"), tracker)
            field = self.derived.choosing_fields.get(choice, lambda: self._choosing_field(choice, work or Work()))
        else:
            key = FieldKey(settings.anisotropy, TRACKERS[tracker].low_pass)
            field = self.derived.fields.get(key, lambda: tensor_field(self.dti, key.anisotropy, key.logarithms))
        return Tractography(field, settings)
