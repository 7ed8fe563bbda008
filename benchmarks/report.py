"""Write docs/results.md from the records, by filling the tables into results.template.md."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from string import Template

import numpy as np
import pandas as pd

from benchmarks import paper_figures as paper
from benchmarks import records
from benchmarks.imputation import PEERS, TABLES

HERE = Path(__file__).parent


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def run(experiment: str, data: str) -> records.Record:
    return records.read(f"scores/{experiment}.{data}.0")


def score(experiment: str, data: str) -> float:
    return run(experiment, data)["test"][-1]["log_likelihood"]


def duration(record: records.Record) -> str:
    shared = record["machine"]["cores"] < record["machine"]["machine_cores"]
    return f"{record['seconds']:.0f}{'†' * shared}"


def twenty() -> str:
    rows, wins, seconds = [], 0, 0.0
    for name, best in paper.BEST.items():
        record, ours = run("default", name), round(score("default", name), 2)
        wins, seconds = wins + (ours >= best), seconds + record["seconds"]
        graph = record["structure"].split(" over ")[0]
        verdict = "better" if ours > best else "equal" if ours == best else "**worse**"
        rows.append((name, f"{ours:.2f}", f"{best:.2f}", verdict, graph, duration(record)))
    header = ("Data", "cmjax", "Best in the paper", "", "Graph chosen", "Seconds")
    summary = (
        f"Equal or better on {wins} of 20, with {seconds / 60:.0f} minutes of training in all."
    )
    return f"{summary}\n\n{table(header, rows)}"


def images() -> str:
    def row(experiment: str, name: str, published: float, note: str = "") -> tuple:
        record = run(experiment, name)
        test = record["test"][-1]
        ours = (
            f"{test['log_likelihood']:.2f} nats"
            if published < 0
            else f"{test['bits_per_dim']:.3f} bits"
        )
        if independent := record.get("independent_bits_per_dim"):
            note = f"Independent pixels: {independent:.3f}"
        points = f"{record['config']['points']:,} / {test['components']:,}"
        return (
            name,
            f"`{experiment}`",
            ours,
            published,
            points,
            record["epochs"],
            duration(record),
            note,
        )

    rows = [row("default-images", "binarized_mnist", paper.BINARY_MNIST["chow-liu"])]
    rows += [row("default-images", *pair) for pair in paper.BITS_PER_DIM.items()]
    factorized = "binarized_mnist", paper.BINARY_MNIST["factorized"]
    rows.append(row("paper-bits", *factorized, "Factorized, K = 1"))
    rows.append(
        row("paper-bits-blocks", *factorized, "The same, with a quarter of each image hidden")
    )
    rows += [row("paper-conv", *pair) for pair in paper.BITS_PER_DIM.items()]
    header = (
        "Data",
        "Experiment",
        "cmjax",
        "Paper",
        "Points, training / test",
        "Epochs",
        "Seconds",
        "",
    )
    return table(header, rows)


def reproduction() -> str:
    rows = [
        (f"`{experiment}`", name, f"{score(experiment, name):.2f}", f"{published:.2f}")
        for experiment, figures in paper.BY_EXPERIMENT.items()
        for name, published in figures.items()
        if records.exists(f"scores/{experiment}.{name}.0")
    ]
    return table(("Experiment", "Data", "cmjax", "Paper"), rows)


def latent_optimization() -> str:
    rows = []
    for name, published in paper.LATENT_OPTIMIZATION.items():
        record = run("paper-chow-liu", name)
        ours = [record[key][0]["log_likelihood"] for key in ("test", "optimized_test")]
        rows.append((name, *("{:.2f} to {:.2f}".format(*pair) for pair in (ours, published))))
    return table(("Data", "cmjax", "Paper"), rows)


def gaps() -> str:
    experiments = "gaps-none", "gaps-marginalized", "gaps-mode-filled"
    rows = [(name, *(f"{score(e, name):.2f}" for e in experiments)) for name in ("nltcs", "plants")]
    return table(("Data", "Complete", "Gaps summed out", "Gaps filled with the mode"), rows)


def imputation() -> str:
    means = pd.DataFrame(records.read_all("imputation").values()).groupby(["data", "method"])
    rmse, labels, coverage = (
        means[key].mean().unstack() for key in ("rmse", "label_error", "coverage")
    )
    methods = ["cmjax", *PEERS]
    rows = [
        (
            name,
            *(f"{rmse.at[name, method]:.3f}" for method in methods),
            "{:.1%} / {:.1%}".format(*labels.loc[name, ["cmjax", "forest"]]).replace(
                "nan% / nan%", ""
            ),
            f"{coverage.at[name, 'cmjax']:.1%}",
        )
        for name in TABLES
    ]
    ratio = np.exp(np.log(rmse.cmjax / rmse.forest).mean())
    worst = (rmse.cmjax / rmse[list(PEERS)].min(axis=1)).max()
    header = ("Table", *methods, "Wrong labels, cmjax / forest", "Inside the 90% interval")
    return (
        f"{table(header, rows)}\n\nThe RMSE is {ratio:.2f} of the forest's on geometric average, "
        f"and at worst {worst:.2f} of the best peer's."
    )


def step() -> str:
    record = records.read("step")
    times = pd.DataFrame(record["steps"]).groupby(["data", "preset"], sort=False).ms
    cells = times.agg(lambda pair: "{:.1f} / {:.1f}".format(*pair)).unstack(sort=False)
    rows = table(("Data", "Paper preset", "Default preset"), cells.itertuples())
    return f"{rows}\n\nThe machine multiplied float32 matrices at {record['gflops']:.0f} GFLOP/s."


def listing(name: str, key: str, header: Sequence[str]) -> str:
    return table(
        header, ((case, f"{value:.3g}") for case, value in records.read(name)[key].items())
    )


def main() -> None:
    sections = (twenty, images, reproduction, latent_optimization, gaps, imputation, step)
    text = Template((HERE / "results.template.md").read_text("utf-8")).substitute(
        {section.__name__: section() for section in sections},
        queries=listing("queries", "seconds", ("Case (rows x components x variables)", "Seconds")),
        memory=listing("memory", "gigabytes", ("Case", "Peak GB")),
        table_seconds=duration(records.read("imputation-time")),
    )
    (HERE.parent / "docs/results.md").write_text(text, "utf-8")


if __name__ == "__main__":
    main()
