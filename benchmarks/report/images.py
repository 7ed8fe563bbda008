"""Scores and pictures of the image experiments."""

from collections.abc import Iterable

from benchmarks.experiments import BINARY_MNIST, GREY, TWENTY
from benchmarks.records import Record
from benchmarks.report.common import NOT_RUN, cpu_seconds, picture, run, table
from benchmarks.scores import Job

# An experiment, a data set, and the paper's nats or bits per dimension, if it has any.
Case = tuple[str, str, float | None]

_RATIOS = ("confident", "to_nearest")


def image_scores(cases: Iterable[Case]) -> str:
    rows = []
    for experiment, name, published in cases:
        unit = "{:.2f} nats" if _is_binary(name) else "{:.3f} bits"
        if record := run(experiment, name):
            scores = unit.format(_score(record)), unit.format(published) if published else ""
            gain = f"{1 - _score(record) / published:+.1%}" if published else ""
            points = f"{record['config']['points']:,} / {record['test'][-1]['components']:,}"
            budget = points, f"{_rows_seen(record):,}", cpu_seconds(record)
            rows.append((name, f"`{experiment}`", *scores, gain, *budget))
    header = "Data", "Experiment", "cmjax", "Paper", "Gain"
    return table((*header, "Points, training / test", "Rows seen", "CPU seconds"), rows)


def sample_quality() -> str:
    ours = run("default-images", "mnist")["frechet"]
    real = {"samples": ours["real"]} | {name: ours[f"real_{name}"] for name in _RATIOS}
    models = {"Real training images": real, "The default": ours}
    for experiment in ("paper-conv", "paper-conv-normal"):
        models[f"`{experiment}`"] = (run(experiment, "mnist") or {}).get("frechet", {})

    def cell(found: Record, name: str, digits: int) -> str:
        return f"{found[name]:.{digits}f}" if name in found else NOT_RUN

    rows = [
        (model, cell(found, "samples", 1), *(cell(found, name, 2) for name in _RATIOS))
        for model, found in models.items()
    ]
    return table(("MNIST", "Fréchet distance", "Recognized", "Distance to training"), rows)


def palette_gains() -> str:
    cases = [("default-images", "mnist"), ("default-images", "fashion_mnist")]
    rows = []
    for experiment, name in (*cases, *(("default-grey", name) for name in GREY)):
        record = run(experiment, name)
        bits = (f"{record['palettes'][kind]:.3f}" for kind in ("with", "without"))
        rows.append((name, *bits, "with" if "Paletted" in record["structure"] else "without"))
    return table(("Data", "With palettes", "Without", "The default chose"), rows)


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
