"""The sections of series.md."""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks import records
from benchmarks.records import Record
from benchmarks.report.common import table
from benchmarks.series import COMMANDS, SIZES, SOURCES, TUNED, UNTUNED


def fills() -> str:
    def figures(name: str) -> list[float]:
        kalman, found = records.read(f"series/kalman.{name}"), []
        for job in ("cells", "outages"):
            own = records.read(f"series/{job}.{name}")
            found += [own["cmjax"], own["worst_column"], kalman[job], own["covered"]]
        return found

    header = "Cells", "worst column", "Kalman", "covered"
    return _by_series((*header, "Outages", *header[1:]), figures, "{:.2f}")


def spikes() -> str:
    def figures(name: str) -> list[float]:
        return [records.read(f"series/spikes.{name}")[key] for key in ("cmjax", "by_row", "median")]

    return _by_series(("cmjax", "With `--time none`", "A rolling median"), figures, "{:.3g}")


def synthesis() -> str:
    def row(name: str) -> list[str]:
        found = records.read(f"series/synthesis.{name}")
        keys = "steps", "first_lag", "cycle", "correlations", "copying"
        return [_title(name), *("" if found[key] is None else f"{found[key]:.2f}" for key in keys)]

    header = "Series", "Steps", "First lag", "Main cycle", "Correlations", "Copying"
    return table(header, map(row, SOURCES))


def growth() -> str:
    def cell(record: Record) -> str:
        return f"{record['cpu_seconds']:.0f} s, {record['gigabytes']:.1f} GB"

    def row(rows: int) -> list[str]:
        return [f"{rows:,}", *(cell(records.read(f"series/growth.{c}.{rows}")) for c in COMMANDS)]

    return table(("Rows", *(f"`{each}`" for each in COMMANDS)), map(row, SIZES))


def _by_series(header: Sequence[str], figures: Callable[[str], list[float]], form: str) -> str:
    rows = []
    for names, mean in ((TUNED, "Mean, tuned on"), (UNTUNED, "Mean, not tuned on")):
        found = [figures(name) for name in names]
        rows += [[name, *map(form.format, own)] for name, own in zip(names, found, strict=True)]
        rows.append([f"**{mean}**", *(f"**{form.format(each)}**" for each in np.mean(found, 0))])
    return table(("Series", *header), rows)


def _title(name: str) -> str:
    return name if name in TUNED else f"{name} (not tuned on)"
