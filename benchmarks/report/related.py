"""The sections of related.md."""

from benchmarks import records
from benchmarks.records import Record
from benchmarks.related import METHODS, PEER_SECONDS, TIMED_ALONE, TUNED, UNTUNED
from benchmarks.related_growth import CASES
from benchmarks.report.common import NOT_RUN, table
from benchmarks.stand_in import LABEL as STAND_IN


def stand_in() -> str:
    record = records.read(STAND_IN)
    real, made = record["real"], record["synthetic"]
    rows = ([name, f"{real[name]:,.0f}", f"{made[name]:,.0f}"] for name in real)
    cost = f"That takes {record['cpu_seconds']:.0f} CPU seconds (`python -m benchmarks.stand_in`)."
    return f"{table(('', 'Real', 'Synthetic'), rows)}\n\n{cost}"


def methods() -> str:
    def row(name: str) -> list[str]:
        sizes = records.read(f"related/copy.{name}")
        title = f"{name}{'' if name in TUNED else ' (not tuned on)'}"
        cells = (_cell(f"related/{method}.{name}") for method in METHODS)
        return [title, f"{sizes['entities']:,}", f"{sizes['rows']:,}", *cells]

    header = "Panel", "Entities", "Rows", "Copies", "Dealt", "cmjax", "relsynth", "SDV"
    return table(header, map(row, (*TUNED, *UNTUNED)))


def alone() -> str:
    found = {name: records.read(f"related/cmjax.{name}") for name in TIMED_ALONE}
    ratios = (
        f"{r['seconds'] / r['seconds_for_largest_table']:.1f} for {n}" for n, r in found.items()
    )
    return (
        f"The time for both tables, over that for the child table alone, is {' and '.join(ratios)}."
    )


def growth() -> str:
    def row(record: Record) -> list[str]:
        longest = f"five of {record['longest']:,}" if record["longest"] else "none"
        cost = f"{record['cpu_seconds']:.0f}", f"{record['gigabytes']:.1f}"
        return [f"{record['rows']:,}", longest, f"{record['made_rows']:,}", *cost]

    found = (records.read(f"related/growth.{rows}.{longest}") for rows, longest in CASES)
    header = "Real orders", "Long histories", "Synthetic orders", "CPU seconds", "Peak GB"
    return table(header, map(row, found))


def _cell(label: str) -> str:
    if not records.exists(label):
        return NOT_RUN
    record = records.read(label)
    if "failed" in record:
        return f"over {PEER_SECONDS} s" if record["failed"] == "timed out" else "fails"
    seconds = f" / {record['seconds']:.0f} s" if "seconds" in record else ""
    return f"{record['realism']:.2f} / {record['membership_auc']:.2f}{seconds}"
