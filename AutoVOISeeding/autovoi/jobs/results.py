"""The outcome of a job, as exporters take it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from autovoi.bundles.bundle import Bundle
from autovoi.core.columns import Column, Row, columns_with
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, HasFindings
from autovoi.core.parameters import Settings
from autovoi.core.privacy import Privacy
from autovoi.core.work import Work
from autovoi.io.inputs import recorded_files
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.kinds import KINDS, TRACTS, Kind, Output
from autovoi.jobs.requests import Request
from autovoi.models.dti import DTI
from autovoi.planning.lesions.lesion import Lesion
from autovoi.tractometry.profiles import Scalars, left_right_rows, profile_of
from autovoi.tracts.protocols import Protocol
from autovoi.vois.collection import Vois

if TYPE_CHECKING:  # their libraries would slow the start of the jobs that register nothing
    from autovoi.planning.anatomy import Anatomy
    from autovoi.tractometry.controls import Controls
    from autovoi.tracts.references import Registration


@dataclass(frozen=True, eq=False, repr=False)
class Results(HasFindings):
    """One bundle for each VOI or tract, empty ones included, with how they were made."""

    analysis: Analysis
    items: tuple[Bundle, ...]
    settings: Settings
    _: KW_ONLY
    command: str
    """The job that made them."""
    used_vois: Vois | None = None
    """Those that the job needed, was given, or was asked to find. They are saved with it."""
    chosen: dict[str, object] = field(default_factory=dict)
    """The values in effect for parameters that were left to the method."""
    own_findings: tuple[Finding, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)
    protocols: tuple[Protocol, ...] = ()
    """The ROIs behind each tract, in the scan's space."""
    registration: "Registration | None" = None
    anatomy: "Anatomy | None" = None
    """The user's anatomical image, if the scan was registered to one."""
    lesion: Lesion | None = None
    maps: tuple[Scalars, ...] = ()
    """The user's own images, on the scan."""
    usual_fa: np.ndarray | None = None
    """The atlas's at each voxel of the brain, in hundredths. Without it, left and right are not compared."""
    controls: "Controls | None" = None
    tables: dict[str, list[Row]] = field(default_factory=dict)
    files: dict[str, dict[str, str]] = field(default_factory=dict)
    """The job's inputs besides the scan, by role."""
    options: dict[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Here, so that no job or edit can give a tract from poor data as ok, or one that lacks a map's mean.
        outcome = self.analysis.verdict.outcome()
        object.__setattr__(self, "items", tuple(self._with_maps(bundle.doubted(outcome)) for bundle in self.items))

    def _with_maps(self, bundle: Bundle) -> Bundle:
        if (unwarping := self.dti.unwarping) is not None and "greatest_shift_mm" not in bundle.statistics:
            shift = {"greatest_shift_mm": unwarping.greatest_at(bundle.fibres.points_ras)}
            bundle = replace(bundle, statistics=bundle.statistics | shift)
        for image in self.maps:
            if not set(image.names) <= set(bundle.statistics):
                bundle = replace(bundle, statistics=bundle.statistics | image.means_in(bundle.fibres))
        return bundle

    def answering(self, request: Request, chosen: Mapping[str, object], findings: Iterable[Finding]) -> Self:
        """With the record of what was asked for, and with what the job has to add."""
        options = self.options | request.words()
        if options.get("only") is not None:  # by their full names, which mean the same in every release
            options["only"] = [bundle.name for bundle in self]
        return replace(
            self,
            files=recorded_files(request.files()),
            options=options,
            chosen={**self.chosen, **chosen},
            own_findings=(*self.own_findings, *findings),
        )

    def __repr__(self) -> str:
        return f"<Bundles: {len(self)} with {sum(len(bundle.fibres) for bundle in self):,} fibres>"

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Bundle]:
        return iter(self.items)

    def _find(self, key: object) -> Bundle | None:
        for bundle in self.items:
            if key is bundle or (key is not None and key in (bundle.name, bundle.voi_id)):
                return bundle
        return None

    def __contains__(self, key: object) -> bool:
        return self._find(key) is not None

    def __getitem__(self, key: int | str) -> Bundle:
        bundle = self._find(key)
        if bundle is None:
            raise InputError(f"There is no bundle {key!r}. Use a name or VOI number from the table.")
        return bundle

    @property
    def kind(self) -> Kind:
        return KINDS.get(self.command, TRACTS)

    @property
    def edited_tracts(self) -> list[str]:
        """The tracts that the user corrected or added."""
        return cast("list[str]", self.chosen.get("edited_tracts", []))

    @property
    def own_tracking(self) -> dict[str, dict[str, object]]:
        """The parameters of tracking for each tract that another job made, and that the user added to these."""
        return cast("dict[str, dict[str, object]]", self.chosen.get("own_tracking", {}))

    def protocol_of(self, name: str) -> Protocol | None:
        return next((protocol for protocol in self.protocols if protocol.name == name), None)

    def model_of(self, name: str) -> object:
        """The fibre model that a bundle followed; None for fibres that were tracked elsewhere."""
        if name in self.own_tracking:
            return self.own_tracking[name]["model"]
        guided = {protocol.name for protocol in self.protocols if protocol.is_guided} - set(self.own_tracking)
        if guided and name not in guided and self.settings.model is None and "model" in self.chosen:
            return "tensor"  # `chosen` is about the guided tracts, which have another default
        return self.chosen.get("model")

    @property
    def dti(self) -> DTI:
        return self.analysis.dti

    @property
    def map_names(self) -> list[str]:
        return [name for image in self.maps for name in image.names]

    @property
    def measures(self) -> list[str]:
        """Those of the tables and profiles."""
        return [*self.settings.reported, *self.map_names]

    @property
    def columns(self) -> dict[str, Column]:
        return columns_with(self.map_names)

    @property
    def findings(self) -> list[Finding]:
        """Every note and warning about this result, those of the scan and the VOIs included."""
        of_vois = [] if self.used_vois is None else self.used_vois.own_findings
        return self.privacy().findings([*self.analysis.findings, *of_vois, *self.own_findings])

    def privacy(self) -> Privacy:
        """For the patients of the scan and of the anatomy, and all of the inputs."""
        others = [self.anatomy.patient] if self.anatomy else []
        return self.analysis.scan.privacy(*others).knowing(file["path"] for file in self.files.values())

    def table(self) -> list[Row]:
        """The rows of bundles.csv. What an empty bundle lacks is None."""
        return [bundle.row() for bundle in self.items]

    def profiles(self) -> list[Row]:
        """The rows of profiles.csv: each measure at 100 nodes along each bundle, or None where it does not reach."""
        return self._profiles(Work(1))

    def _profiles(self, work: Work) -> list[Row]:
        images = [Scalars.of_tensors(self.dti, self.settings.reported), *self.maps]
        of_each = work.map(lambda bundle: list(profile_of(bundle, images, self.dti)), self.items, counted=False)
        return [row for rows in of_each for row in rows]

    def further_tables(self, work: Work) -> dict[str, list[Row]]:
        """The tables besides bundles.csv that have any rows."""
        tables = {}
        if Output.PROFILES in self.kind.outputs:
            tables["profiles"] = self._profiles(work)
        if tables.get("profiles"):
            tables["left_right"] = list(left_right_rows(self.table(), tables["profiles"], self.measures, self.columns))
        return {name: rows for name, rows in (tables | self.tables).items() if rows}
