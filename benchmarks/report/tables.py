"""The sections of tables.md: synthetic rows from the table model."""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks import records
from benchmarks.records import Record
from benchmarks.report.common import NOT_RUN, table
from benchmarks.synthesis import TARGETS, TUNED, UNTUNED

METHODS = {
    "real": "Other real rows",
    "copy": "The training rows",
    "cmjax": "**cmjax**",
    "cart-5": "CART, leaves of 5",
    "cart-30": "CART, leaves of 30",
    "mostlyai": "MOSTLY AI",
    "arf": "ARF",
    "tvae": "TVAE",
    "copula": "Gaussian copula",
}


def untuned() -> str:
    return _by_method(UNTUNED, _realism_and_membership)


def tuned() -> str:
    return _by_method(TUNED, _realism_and_membership)


def summary() -> str:
    """Over the tables of 1,000 rows or more."""
    found, rows = records.read_all("synthesis"), []
    for method in ("cmjax", "cart-5", "cart-30"):
        cells = []
        for names in (UNTUNED, TUNED, (*UNTUNED, *TUNED)):
            own = [found[f"{method}.{name}.0"] for name in names]
            own = [record for record in own if record["shape"][0] >= 1000]
            realism = np.mean([record["realism"] for record in own])
            cells.append(f"{realism:.2f} / {max(record['membership_auc'] for record in own):.2f}")
        rows.append((METHODS[method], *cells))
    return table(("Mean realism / worst AUC", "Not tuned on", "Tuned on", "All"), rows)


def utility() -> str:
    return _by_method(tuple(TARGETS), _utility_and_cost)


def _realism_and_membership(record: Record) -> str:
    keys = "realism", "membership_auc"
    return " / ".join(f"{record[key]:.2f}" for key in keys if key in record)


def _utility_and_cost(record: Record) -> str:
    cost = f" in {record['cpu_seconds']:.0f} s" if "cpu_seconds" in record else ""
    return f"{record['utility']:.3f}{cost}"


def _by_method(names: Sequence[str], cell: Callable[[Record], str]) -> str:
    found = records.read_all("synthesis")
    shapes = ("{:,} x {}".format(*found[f"real.{name}.0"]["shape"]) for name in names)
    rows = [("Rows x columns", *shapes)]
    for method, title in METHODS.items():
        if any(measured := [found.get(f"{method}.{name}.0") for name in names]):
            rows.append((title, *(cell(record) if record else NOT_RUN for record in measured)))
    return table(("", *names), rows)
