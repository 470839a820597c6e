"""What run.json says of a result."""

from typing import Any

import numpy as np

from autovoi.bundles.bundle import Bundle, Stop
from autovoi.core.colours import to_hex
from autovoi.core.findings import HasFindings, stored
from autovoi.core.parameters import Settings
from autovoi.core.statuses import Status
from autovoi.io.files import masked_files
from autovoi.io.record import record_head
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.results import Results
from autovoi.output.lesion import lesion_record
from autovoi.tractometry.acquisitions import acquisition_row


def _findings(source: HasFindings) -> dict[str, Any]:
    return {"notes": source.notes, "warnings": source.warnings, "findings": stored(source.findings)}


def scan_record(command: str, analysis: Analysis, settings: Settings) -> dict[str, Any]:
    """The part that every command with a scan has."""
    provenance = analysis.scan.provenance
    return record_head(command) | {
        "inputs": masked_files(provenance.files, analysis.scan.privacy()),
        "input_options": provenance.options,
        "detected": provenance.choices,
        "parameters": settings.as_dict() | provenance.parameters,
        "acquisition": acquisition_row(analysis.scan),
        "verdict": analysis.verdict.stored(),
        **_findings(analysis),
        "seconds": dict(provenance.seconds),
    }


def results_record(results: Results) -> dict[str, Any]:
    record = scan_record(results.command, results.analysis, results.settings) | _findings(results)
    record["inputs"] = masked_files(results.analysis.scan.provenance.files | results.files, results.privacy())
    record["chosen"] = results.chosen
    record["options"] = dict(results.options)
    record["counts"] = {"bundles": len(results), "fibres": sum(len(bundle.fibres) for bundle in results)}
    if (registration := results.registration) is not None:
        record["registration"] = {"correlation": registration.correlation, "affine": registration.warp.affine}
    if results.anatomy is not None:
        record["anatomy"] = results.anatomy.alignment.stored()
    if results.lesion is not None:
        record["lesion"] = lesion_record(results.lesion)
    if (vois := results.used_vois) is not None:
        record["counts"] |= vois.counts | {"vois": len(vois)}
        record["seconds"] |= vois.seconds
        record["chosen"] = {"method": vois.method} | vois.chosen | results.chosen
        if results.command == "run" and results.analysis.method_in_effect(results.settings) != vois.method:
            record["parameters"]["method"] = vois.method  # they were found with another model than they were tracked
        record["edited"] = vois.edited
        record["vois"] = [{"id": voi.id, "name": voi.name, "colour": to_hex(voi.colour)} for voi in vois]
    record["seconds"] |= results.seconds
    record["bundles"] = [_account(bundle) | {"model": results.model_of(bundle.name)} for bundle in results]
    return record


def _account(bundle: Bundle) -> dict[str, Any]:
    ends = np.bincount(bundle.tracked.stops.ravel(), minlength=max(Stop) + 1)
    account = {
        "name": bundle.name,
        "voi": bundle.voi_id,
        "colour": to_hex(bundle.colour),
        "status": bundle.status,
        "fibres": len(bundle.fibres),
        "stops": {stop.name.lower(): int(ends[stop]) for stop in Stop if ends[stop]},
        "rejections": bundle.rejections,
    }
    if len(bundle.fibres):  # by which an export tells that the file's fibres have not been moved
        account["centre_ras"] = bundle.fibres.centre_ras.round(3).tolist()
    if origin := bundle.details.get("made_from"):
        account["made_from"] = origin
    if bundle.details.get("edited"):
        account["edited"] = True
    if bundle.deviations:
        account["deviation"] = bundle.details["deviation"]
    if bundle.status == Status.INCOMPLETE:
        return account | {"reason": bundle.reason}
    return account
