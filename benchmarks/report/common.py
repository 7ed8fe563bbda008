"""Looking up scores, and setting them out."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import product
from typing import Any

from matplotlib.figure import Figure

from benchmarks import records
from benchmarks.records import Record
from benchmarks.scores import Job

NOT_RUN = "not run"


def run(experiment: str, data: str, seed: int = 0) -> Record | None:
    """The record of the largest budget."""
    budgets = {record.get("budget", 1) for record in _all_scores()}
    jobs = (Job(experiment, data, seed, *b) for b in product((False, True), sorted(budgets)))
    names = [f"scores/{job.label}" for job in jobs]
    return next((records.read(name) for name in reversed(names) if records.exists(name)), None)


@cache
def _all_scores() -> list[Record]:
    return list(records.read_all("scores").values())


def seeds_of(experiment: str, data: str) -> list[int]:
    seeds = sorted({record["seed"] for record in _all_scores()})
    return [seed for seed in seeds if run(experiment, data, seed)]


def curve(experiment: str, data: str, seed: int = 0) -> dict[int, float]:
    """Test scores by the number of components. It is empty if the experiment was not run."""
    tests = (run(experiment, data, seed) or {}).get("test", [])
    return {test["components"]: test["log_likelihood"] for test in tests}


def score(experiment: str, data: str, seed: int = 0) -> float | None:
    """With the most components."""
    scores = curve(experiment, data, seed)
    return scores[max(scores)] if scores else None


def nats(value: float | None) -> str:
    return NOT_RUN if value is None else f"{value:.2f}"


def beside(ours: float | None, published: float) -> str:
    return f"{nats(ours)} ({published:.2f})"


def duration(record: Record) -> str:
    shared = record["machine"]["cores"] < record["machine"]["machine_cores"]
    return f"{record['seconds']:.0f}{'†' * shared}"


def cpu_seconds(record: Record) -> str:
    """Of training. Where they were not counted, its seconds on one core bound them."""
    counted = record.get("cpu_seconds")
    return duration(record if counted is None else record | {"seconds": counted})


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def picture(name: str, description: str) -> str:
    exists = (records.PICTURES / f"{name}.png").exists()
    return f"![{description}](pictures/{name}.png)" if exists else NOT_RUN


@contextmanager
def panels(name: str, rows: int, columns: int, x_label: str, y_label: str) -> Iterator[Any]:
    """A grid of axes, saved among the manual's pictures with the legend of the first."""
    size = (9, 3.6) if rows == 1 else (2.3 * columns, 2.1 * rows)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    yield grid
    figure.supxlabel(x_label, size="medium")
    figure.supylabel(y_label, size="medium")
    handles, labels = grid[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=5, frameon=False, fontsize=8)
    figure.savefig(records.PICTURES / f"{name}.png", dpi=90)
