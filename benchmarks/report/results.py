"""The sections of results.md: the default model."""

import numpy as np
import pandas as pd

from benchmarks import paper_figures, records
from benchmarks.imputation import PEERS, TABLES
from benchmarks.report.common import curve, duration, nats, run, table
from benchmarks.report.images import frechet_distances, image_pictures, image_scores


def twenty() -> str:
    rows, wins, seconds = [], 0, 0.0
    for name, best in paper_figures.BEST.items():
        record, scores = run("default", name), curve("default", name)
        ours = round(scores[8192], 2)
        wins, seconds = wins + (ours >= best), seconds + record["seconds"]
        graph = record["structure"].split(" over ")[0]
        verdict = "better" if ours > best else "equal" if ours == best else "**worse**"
        cells = (nats(scores[points]) for points in paper_figures.POINTS)
        rows.append((name, *cells, nats(best), verdict, graph, duration(record)))
    header = ("Data", "128", "1,024", "8,192", "Best in the paper", "", "Graph chosen", "Seconds")
    summary = (
        f"Equal or better on {wins} of 20, with {seconds / 60:.0f} minutes of training in all."
    )
    return f"{summary}\n\n{table(header, rows)}"


def images() -> str:
    published = {"binarized_mnist": paper_figures.BINARY_MNIST["chow-liu"]}
    published |= paper_figures.BITS_PER_DIM
    cases = [("default-images", *pair) for pair in published.items()]
    return image_scores([*cases, ("default-images", "cifar10", None)])


def frechet() -> str:
    return frechet_distances()


def pictures() -> str:
    return image_pictures(("default-images", name) for name in ("mnist", "cifar10"))


def gaps() -> str:
    experiments = "gaps-none", "gaps-marginalized", "gaps-mode-filled"
    rows = [(n, *(nats(curve(e, n)[8192]) for e in experiments)) for n in ("nltcs", "plants")]
    return table(("Data", "Complete", "Gaps summed out", "Gaps filled with the mode"), rows)


def imputation() -> str:
    found = pd.DataFrame(records.read_all("imputation").values())
    means = found[found.seed == 0].groupby(["data", "method"])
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


def table_seconds() -> str:
    return duration(records.read("imputation-time"))
