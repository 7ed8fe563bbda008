"""The sections of privacy.md."""

from itertools import product

import numpy as np

from benchmarks import records
from benchmarks.privacy.cases import COMPARED, COMPARED_AT, EPSILONS, SEEDS, TUNED, UNTUNED
from benchmarks.records import Record
from benchmarks.report.common import table

_ERRORS = "pairs", "triples", "auc"
_EXTREME_ROWS = {
    "declared": "Two declared labels that no other row has",
    "undeclared": "A label of its own, and twice the greatest number",
}
_ODD_PEOPLE = {
    "text_key": "Has 300 rows and a diagnosis of their own, under the only key with a letter",
    "thousands": "Writes a decimal point, where the others' points mark thousands",
    "header": "Is the first row of a file without a header",
}


def tuned() -> str:
    return f"{', '.join(TUNED[:-1])} and {TUNED[-1]}"


def peers() -> str:
    rows = []
    for name in COMPARED:
        baselines = records.read(f"privacy/baselines.{name}")
        rows.append((name, "", "Real rows, resampled", *_cells(baselines["resampled"])))
        rows.append(("", "", "Independent columns", *_cells(baselines["independent"])))
        for epsilon in COMPARED_AT:
            rows.append(("", epsilon, "**cmjax**", *_cells(_mean("bins", name, epsilon))))
            for method in ("aim", "mst"):
                if records.exists(label := f"privacy/{method}.{name}.{epsilon:g}"):
                    rows.append(("", "", *_peer(method, records.read(label))))
    return table(("Table", "Epsilon", "Method", "Pairs", "Triples", "AUC", "CPU seconds"), rows)


def raw() -> str:
    rows = []
    for name, epsilon in product(TUNED + UNTUNED, EPSILONS):
        found, given, peer = (_mean(m, name, epsilon) for m in ("raw", "bins", "histograms"))
        others = (f"{each['pairs']:.3f}" for each in (given, peer))
        rows.append((name * (epsilon == EPSILONS[0]), epsilon, *_cells(found)[:3], *others))
    header = "Table", "Epsilon", "Pairs", "Triples", "AUC", "Pairs on given bins", "Histograms"
    return table(header, rows)


def audit() -> str:
    rows = []
    for case, title in _EXTREME_ROWS.items():
        whole, tenth = (records.read(f"privacy/audit.{case}.{b}") for b in ("whole", "tenth"))
        for evidence, seen in {"counts": "The noisy counts", "model": "The model"}.items():
            bounds = (f"{each[evidence]:.2f}" for each in (whole, tenth))
            rows.append((title * (evidence == "counts"), seen, *bounds))
    return table(
        ("The extreme row has", "Guessed from", "Bound", "With a tenth of the noise"), rows
    )


def audit_of_files() -> str:
    rows = []
    for name, person in _ODD_PEOPLE.items():
        audit = records.read(f"privacy/audit.file.{name}")
        rows.append((person, audit["runs"], f"{audit['bound']:.2f}"))
    return table(("The person", "Runs on each file", "Bound"), rows)


def small() -> str:
    found = records.read("privacy/small.pums")
    return (
        f"of 1,000 people in a census sample at epsilon 3, the rank correlation of education with "
        f"income is {found['real']:.2f}, and {np.mean(found['made']):.2f} in the mean of "
        f"{len(found['made'])} fits (`python -m benchmarks.privacy.small`)."
    )


def cost() -> str:
    titles = {"adult": "adult, 32,561 x 15", "1000000x100": "Made up, 1,000,000 x 100"}
    found = {title: records.read(f"privacy/cost.{name}") for name, title in titles.items()}
    rows = [(t, f"{r['cpu_seconds']:.0f}", f"{r['gigabytes']:.1f}") for t, r in found.items()]
    return table(("Table", "CPU seconds", "GB"), rows)


def _peer(method: str, record: Record) -> tuple[str, ...]:
    return method.upper() + "†" * record.get("carried_over", False), *_cells(record)


def _mean(method: str, name: str, epsilon: float) -> Record:
    found = [records.read(f"privacy/{method}.{name}.{epsilon:g}.{seed}") for seed in SEEDS[epsilon]]
    keys = found[0].keys() & {*_ERRORS, "cpu_seconds"}
    return {key: np.mean([each[key] for each in found]) for key in keys}


def _cells(record: Record) -> tuple[str, ...]:
    seconds = f"{record['cpu_seconds']:,.0f}" if "cpu_seconds" in record else ""
    return *(f"{record[key]:.3f}" for key in _ERRORS), seconds
