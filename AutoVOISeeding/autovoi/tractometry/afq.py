"""nodes.csv, in the layout that AFQ-Browser and AFQ-Insight read.

Those take every column besides the four keys for a measure, so statuses and spreads stay in profiles.csv.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from autovoi.core.columns import AFQ_KEYS, Column, Row, afq_name

NO_SESSION = "unknown"  # as pyAFQ writes it


def afq_columns(measures: Sequence[str], known: Mapping[str, Column]) -> list[Column]:
    renamed = [Column(afq_name(name), name, known[name].meaning, known[name].unit) for name in measures]
    return [*AFQ_KEYS, *renamed]


def afq_rows(profiles: Iterable[Row], measures: Sequence[str], subject: str, session: str | None) -> Iterator[Row]:
    names = {measure: afq_name(measure) for measure in measures}
    for row in profiles:
        keys = {"subjectID": subject, "sessionID": session or NO_SESSION, "tractID": row["name"]}
        yield keys | {"nodeID": int(row["node"]) - 1} | {name: row.get(measure) for measure, name in names.items()}
