"""The command `name`: named tracts from the bundles that `run` saved."""

from argparse import Namespace

from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.cli.closing import closing_words
from autovoi.cli.terminal import Terminal
from autovoi.core.errors import InputError
from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from autovoi.io.files import naming, parsing
from autovoi.io.staging import check_free
from autovoi.jobs.bundles import Bundles
from autovoi.jobs.settings_file import read_settings
from autovoi.planning.export.saved_results import EDITED, SavedScan, check_on_scan, read_results
from autovoi.toolbox.voi_tracts import made_from


def _tracts_of(texts: list[str]) -> dict[str, list[int]]:
    tracts: dict[str, list[int]] = {}
    for text in texts:
        tract, _equals, listed = text.rpartition("=")
        numbers = [word.removeprefix("voi_") for word in listed.replace(",", " ").split()]
        if not tract or not numbers or not all(word.isdecimal() for word in numbers):
            raise InputError(f"--tract needs a name and the numbers of VOIs, as in --tract CST_L=12,31, not {text!r}.")
        tracts.setdefault(tract, []).extend(map(int, numbers))
    return tracts


def name(arguments: Namespace) -> None:
    terminal, wanted = Terminal(arguments.quiet), _tracts_of(arguments.tract)
    work = Work(arguments.threads, terminal.progress)
    check_free(arguments.output, arguments.overwrite, ("bundles.csv",), "name")
    saved = read_results(arguments.results, None)
    record = saved.record
    with parsing(saved.record_file, "the record of a run"):
        of_vois = {one["voi"]: tract for one, tract in zip(record["bundles"], saved.tracts, strict=True) if one["voi"]}
        found = {key: record["chosen"][key] for key in ("mir", "count") if of_vois} | {"edited": record.get("edited")}
        found["method"] = record["chosen"].get("method") or record["parameters"]["method"]
    numbers = sorted({number for each in wanted.values() for number in each})
    with naming(arguments.results):
        if not of_vois:
            raise InputError("it holds no bundles of VOIs. Give a folder that 'run' wrote.")
        if absent := [number for number in numbers if number not in of_vois]:
            raise InputError(f"it has no VOI {absent[0]}. Choose numbers from its bundles.csv or its report.")

    analysis = SavedScan(saved, arguments.scan, work).analysis()
    if isinstance(analysis, str):
        raise InputError(analysis)
    check_on_scan([of_vois[number] for number in numbers], analysis.dti)
    settings, items = Settings().changed(read_settings(saved.record_file).parameters), []
    for number in numbers:
        tract = of_vois[number]
        details = {"edited": EDITED in tract.doubts}
        items.append(Bundle(tract.name, tract.colour, Tracked.given(tract.fibres), {}, voi_id=number, details=details))
    chosen = {key: value for key, value in record["chosen"].items() if key not in found}
    tracts = made_from(Bundles(analysis, tuple(items), settings, command="run", chosen=chosen), wanted, found, work)
    options = {"format": arguments.format, "overwrite": arguments.overwrite, "threads": arguments.threads}
    folder = tracts.save(arguments.output, progress=terminal.progress, **options)
    terminal.show(tracts.findings)
    for text in closing_words(tracts, folder):
        terminal.say(text)
