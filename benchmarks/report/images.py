"""Scores and pictures of the image experiments."""

from collections.abc import Iterable

from benchmarks.report.common import NOT_RUN, duration, picture, run, table


def image_scores(cases: Iterable[tuple[str, str, float]]) -> str:
    """Each case is an experiment, a data set, and the paper's nats or bits per dimension."""
    rows = []
    for experiment, name, published in cases:
        unit = "{:.2f} nats" if published < 0 else "{:.3f} bits"
        ours, budget = NOT_RUN, ("", "", "")
        if record := run(experiment, name):
            test = record["test"][-1]
            ours = unit.format(test["log_likelihood" if published < 0 else "bits_per_dim"])
            points = f"{record['config']['points']:,} / {test['components']:,}"
            budget = points, record["epochs"], duration(record)
        rows.append((name, f"`{experiment}`", ours, unit.format(published), *budget))
    header = "Data", "Experiment", "cmjax", "Paper", "Points, training / test", "Epochs", "Seconds"
    return table(header, rows)


def image_pictures(cases: Iterable[tuple[str, str]]) -> str:
    kinds = "samples", "inpainting"
    rows = [
        (f"`{experiment}`, {name}", *(picture(f"{experiment}.{name}.0.{k}", k) for k in kinds))
        for experiment, name in cases
    ]
    return table(("", "Samples", "Inpainting"), rows)
