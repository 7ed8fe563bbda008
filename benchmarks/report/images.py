"""Scores and pictures of the image experiments."""

from collections.abc import Iterable

from benchmarks import records
from benchmarks.experiments import BINARY_MNIST, TWENTY
from benchmarks.records import Record
from benchmarks.report.common import NOT_RUN, cpu_seconds, picture, run, table
from benchmarks.scores import Job

# An experiment, a data set, and the paper's nats or bits per dimension, if it has any.
Case = tuple[str, str, float | None]


def image_scores(cases: Iterable[Case]) -> str:
    rows = []
    for experiment, name, published in cases:
        unit = "{:.2f} nats" if _is_binary(name) else "{:.3f} bits"
        ours, gain, budget = NOT_RUN, "", ("", "", "")
        if record := run(experiment, name):
            ours = unit.format(_score(record))
            gain = f"{1 - _score(record) / published:+.1%}" if published else ""
            points = f"{record['config']['points']:,} / {record['test'][-1]['components']:,}"
            budget = points, f"{_rows_seen(record):,}", cpu_seconds(record)
        theirs = unit.format(published) if published else ""
        rows.append((name, f"`{experiment}`", ours, theirs, gain, *budget))
    header = "Data", "Experiment", "cmjax", "Paper", "Gain"
    return table((*header, "Points, training / test", "Rows seen", "CPU seconds"), rows)


def frechet_distances() -> str:
    ours = run("default-images", "mnist")["frechet"]
    models = {
        "Real training images": ours["real"],
        "The default": ours["samples"],
        "The default of version 0.1.0, from 2,048 samples": records.read("first-release")[
            "frechet"
        ]["samples"],
    }
    for experiment in ("paper-conv", "paper-conv-normal"):
        found = (run(experiment, "mnist") or {}).get("frechet", {})
        models[f"`{experiment}`"] = found.get("samples")
    rows = [(name, NOT_RUN if d is None else f"{d:.1f}") for name, d in models.items()]
    return table(("MNIST", "Fréchet distance"), rows)


def _is_binary(data: str) -> bool:
    return data in (*TWENTY, *BINARY_MNIST)


def _score(record: Record) -> float:
    return record["test"][-1]["log_likelihood" if _is_binary(record["data"]) else "bits_per_dim"]


def _rows_seen(record: Record) -> int:
    config = record["config"]
    fewest = config["fewest_steps"] * config["batch_size"]
    return record["epochs"] * max(config["data"]["rows"], fewest)


def image_pictures(cases: Iterable[tuple[str, str]]) -> str:
    kinds = "samples", "inpainting"
    rows = []
    for experiment, name in cases:
        if record := run(experiment, name):
            label = Job(experiment, name, budget=record.get("budget", 1)).label
            rows.append((f"`{experiment}`, {name}", *(picture(f"{label}.{k}", k) for k in kinds)))
    return table(("", "Samples", "Inpainting"), rows)
