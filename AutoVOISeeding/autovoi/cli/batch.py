"""The command `batch`."""

from argparse import Namespace
from collections import Counter
from pathlib import Path

from autovoi.atlas.protocols import chosen_names
from autovoi.cli.invocation import Invocation
from autovoi.core.errors import InputError
from autovoi.core.findings import Subject
from autovoi.io.atlases import is_landmarks, read_atlas
from autovoi.io.files import describe, existing
from autovoi.io.references import template_folders
from autovoi.pipeline.batch import run_batch
from autovoi.pipeline.batch_scan import SOURCES, Outcome, Recipe
from autovoi.pipeline.cohort import differences, has_results


def _recipe(call: Invocation) -> Recipe:
    """Checked here, so that one mistake does not fail every scan in turn."""
    given = {role: path for roles in SOURCES.values() for role in roles if (path := call.file(role))}
    job = call.arguments.job or ("propagate" if "source" in given else "tracts")
    if unused := [role for role in given if role not in SOURCES[job]]:
        raise InputError(f"--{unused[0]} does not go with --job {job}. Leave one of them out.")
    if job == "propagate" and len(given) < 2:
        raise InputError("--job propagate needs --source and --bundles.")
    if call.settings.registration == "t1":
        raise InputError("batch does not read T1 images. Use --registration fa or tensor.")
    if "templates" in given:
        template_folders(given["templates"])
    elif job == "tracts":
        chosen_names([protocol.name for protocol in read_atlas(call.atlas()).protocols], call.option("only"))
    options = {name: call.option(name) for name in ("only", "template")} | {"format": call.format}
    options |= {name: bool(call.option(name)) for name in ("fix_gradients", "density")}
    if job == "tracts" and is_landmarks(call.atlas()):
        options["atlas"] = call.atlas()
        given.pop("atlas", None)  # it is no file
    if call.arguments.lesion and job != "tracts":
        raise InputError(f"--lesion does not go with --job {job}. Leave one of them out.")
    if call.option("lesion") and job == "tracts":
        options["lesion"] = call.option("lesion")
    return Recipe(job, call.settings, options, {role: describe(existing(path)) for role, path in given.items()})


def batch(arguments: Namespace) -> int:
    call = Invocation(arguments)
    if arguments.jobs is not None and arguments.jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {arguments.jobs}.")

    def tell(scan: str, outcome: Outcome) -> None:
        if outcome.word == "failed":
            call.terminal.warn(Subject.FILE, f"{scan} failed: {outcome.message}")
        elif outcome.word == "skipped":
            call.terminal.note(Subject.FILE, f"{scan} was skipped: {outcome.message}")
        else:
            call.terminal.say(f"{scan}: {outcome.word}")

    running = {"jobs": arguments.jobs, "scheduler": arguments.scheduler, "threads": arguments.threads}
    running["join_runs"] = bool(call.option("join_runs"))
    own, cohort = run_batch(
        arguments.dataset, Path(arguments.output), _recipe(call), arguments.participant_label, tell=tell, **running
    )
    call.terminal.show(differences(cohort))
    tried = [row for row in own if row["status"] != "skipped"]
    summary = f"{sum(map(has_results, tried))} of {len(tried)} scans succeeded."
    if doubtful := sum(row["status"] == "doubtful" for row in tried):
        summary += f" {doubtful} of them {'is' if doubtful == 1 else 'are'} doubtful."
    if len(cohort) > len(own):
        counts = Counter(row["status"] for row in cohort)
        summary += f" The whole cohort: {', '.join(f'{count} {status}' for status, count in counts.items())}."
    call.terminal.say(f"{summary} See {Path(arguments.output, 'index.html')}")
    return int(any(row["status"] == "failed" for row in own))
