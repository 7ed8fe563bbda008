"""The sections of paper.md: the paper's experiments."""

import numpy as np

from benchmarks import paper_figures as published
from benchmarks.experiments import BINARY_MNIST, LATENT_SIZES, TOPICS, TWENTY
from benchmarks.report.common import (
    NOT_RUN,
    beside,
    curve,
    nats,
    panels,
    picture,
    run,
    score,
    seeds_of,
    table,
)
from benchmarks.report.images import Case, image_pictures, image_scores
from cmjax.training.recipes import Recipe

(BITS,) = BINARY_MNIST
MODELS = {"paper-factorized": published.FACTORIZED, "paper-chow-liu": published.CHOW_LIU}
COLORS = {
    "paper-factorized": "C1",
    "paper-chow-liu": "C0",
    "paper-chow-liu-optimized": "C2",
    "paper-vae": "C3",
    "default": "black",
}
TOLERANCE = 0.01


def factorized() -> str:
    return _against_paper("paper-factorized")


def chow_liu() -> str:
    return _against_paper("paper-chow-liu")


def _against_paper(experiment: str) -> str:
    rows, differences = [], []
    for name, figures in MODELS[experiment].items():
        scores, record, notes = curve(experiment, name), run(experiment, name), ("", "")
        if record:
            differences.append(difference := 1 - scores[8192] / figures[-1])
            cut_short = record["epochs"] == record["config"]["epochs"] < Recipe().epochs
            bold = "**" * (abs(difference) > TOLERANCE)
            notes = f"{bold}{difference:+.2%}{bold}", f"{record['epochs']}{'‡' * cut_short}"
        rows.append((name, *map(beside, map(scores.get, published.POINTS), figures), *notes))
    within = sum(abs(difference) <= TOLERANCE for difference in differences)
    header = "Data", "128", "1,024", "8,192", "Gain at 8,192", "Epochs"
    return (
        f"Within 1% on {within} of the {len(differences)} that were run.\n\n{table(header, rows)}"
    )


def trend() -> str:
    names = [name for name in TWENTY if all(run(experiment, name) for experiment in MODELS)]

    def mean_gap(scores: dict[str, list[float]]) -> np.ndarray:
        return np.mean([100 * (np.divide(scores[n], published.BEST[n]) - 1) for n in names], axis=0)

    y_label = f"% below the best, over {len(names)} sets"
    with panels("average-gap", 1, 1, "points", y_label) as (axes,):
        for experiment in (*MODELS, "default"):
            curves = {name: curve(experiment, name) for name in names}
            sizes = sorted(set.intersection(*map(set, curves.values())))
            gaps = mean_gap({name: [curves[name][size] for size in sizes] for name in names})
            axes.plot(sizes, gaps, ".-", color=COLORS[experiment], label=experiment)
        for (experiment, figures), name in zip(MODELS.items(), ("published", None), strict=True):
            axes.plot(published.POINTS, mean_gap(figures), "x", c=COLORS[experiment], label=name)
        axes.set_xscale("log", base=2)
    return picture("average-gap", "The average gap against the number of points")


def each_set() -> str:
    with panels("each-set", 5, 4, "points", "test log-likelihood") as grid:
        # The first panel gives the legend, so it must be of a set that has every experiment.
        names = sorted(TWENTY, key=lambda name: name not in published.BASELINES)
        for axes, name in zip(grid, names, strict=True):
            for experiment, color in COLORS.items():
                if scores := curve(experiment, name):
                    axes.plot(list(scores), list(scores.values()), color=color, label=experiment)
            for experiment, figures in MODELS.items():
                axes.plot(published.POINTS, figures[name], "x", color=COLORS[experiment])
            axes.set_title(name, size="medium")
            axes.set_xscale("log", base=2)
    return picture("each-set", "Each data set's scores against the number of points")


def spread() -> str:
    def cell(experiment: str, name: str) -> str:
        scores = [score(experiment, name, seed) for seed in seeds_of(experiment, name)]
        if len(scores) < 2:
            return NOT_RUN
        return f"{np.mean(scores):.2f} ± {np.std(scores, ddof=1):.2f} ({len(scores)} seeds)"

    rows = []
    for name, deviations in published.SPREAD.items():
        row = [name, cell("default", name)]
        for (experiment, figures), deviation in zip(MODELS.items(), deviations, strict=True):
            row += [cell(experiment, name), f"{figures[name][-1]:.2f} ± {deviation:.2f}"]
        rows.append(row)
    return table(("Data", "Default", "Factorized", "Paper", "Chow-Liu", "Paper"), rows)


def optimized() -> str:
    rows = []
    for name, figures in published.OPTIMIZED.items():
        before, after = curve("paper-chow-liu", name), curve("paper-chow-liu-optimized", name)
        cells = [
            f"{beside(after.get(size), figure)}, from {nats(before.get(size))}"
            for size, figure in zip((128, 1024), figures, strict=True)
        ]
        rows.append((name, *cells))
    return table(("Data", "128 points", "1,024 points"), rows)


def baselines() -> str:
    rows = []
    for name, figures in published.BASELINES.items():
        vae, *mixtures = map(beside, (score(e, name) for e in TOPICS["baselines"]), figures)
        rows.append((name, vae, nats(_elbo("paper-vae", name)), *mixtures))
    return table(("Data", "VAE", "Its ELBO", "Equal weights", "Adam", "EM"), rows)


def _elbo(experiment: str, name: str) -> float | None:
    record = run(experiment, name)
    return record["test"][-1]["elbo"] if record else None


def images() -> str:
    return image_scores(_image_cases())


def _image_cases() -> list[Case]:
    bits = published.BINARY_MNIST
    cases: list[Case] = [(n, BITS, bits["factorized"]) for n in ("paper-bits", "paper-bits-blocks")]
    cases += [("paper-bits-chow-liu", BITS, bits["chow-liu"])]
    cases += [("paper-conv", *pair) for pair in published.BITS_PER_DIM.items()]
    cases += [("paper-conv-colour", "cifar10", None)]
    return cases + [("paper-conv-normal", *pair) for pair in published.NORMAL_BITS_PER_DIM.items()]


def annealed() -> str:
    rows = [
        (f"`{name}-annealed`", beside(score(f"{name}-annealed", "ad"), figures["ad"][-1]))
        for name, figures in MODELS.items()
    ]
    return table(("ad", "8,192 points"), rows)


def independent_pixels() -> str:
    found = {name: run("paper-conv", name) for name in published.BITS_PER_DIM}
    return " and ".join(
        f"{r['independent_bits_per_dim']:.3f} on {n}" for n, r in found.items() if r
    )


def bits_by_points() -> str:
    sizes = 128, 1024, 16384
    rows = [
        (f"`{name}`", *map(beside, map(curve(name, BITS).get, sizes), figures), "")[:4]
        for name, figures in published.BINARY_MNIST_BY_POINTS.items()
    ]
    return table(("Binary MNIST", *(f"{size:,} points" for size in sizes)), rows)


def pictures() -> str:
    cases = [(name, BITS) for name in ("paper-bits", "paper-bits-chow-liu", "paper-bits-blocks")]
    for experiment in ("paper-conv", "paper-conv-normal"):
        cases += [(experiment, "mnist"), (experiment, "fashion_mnist")]
    return image_pictures([*cases, ("paper-conv-colour", "cifar10")])


def latent_size() -> str:
    with panels("latent-size", 1, 2, "latent size", "test log-likelihood") as grid:
        for axes, ending, title in zip(grid, ("", "-vae"), ("Integration", "VAE"), strict=True):
            curves = [curve(f"latent-{size}{ending}", BITS) for size in LATENT_SIZES]
            for points in curves[0]:
                scores = [scores.get(points, np.nan) for scores in curves]
                axes.plot(LATENT_SIZES, scores, ".-", label=f"{points:,} points")
            axes.set_title(title, size="medium")
            axes.set_xscale("log", base=2)
        grid[1].sharey(grid[0])
        grid[0].autoscale()
    rows = []
    for size, figures in published.LATENT_SIZE.items():
        vae = f"latent-{size}-vae"
        ours = score(f"latent-{size}", BITS), score(vae, BITS), _elbo(vae, BITS)
        rows.append((size, *map(beside, ours, figures)))
    listed = table(("Latent size", "Integration", "VAE", "Its ELBO"), rows)
    return f"{listed}\n\n{picture('latent-size', 'Scores against the latent size')}"


def rules() -> str:
    rows = []
    with panels("rules", 1, 1, "epoch", "validation log-likelihood") as (axes,):
        for rule in TOPICS["rules"]:
            if len(runs := [run(rule, BITS, seed) for seed in seeds_of(rule, BITS)]) < 2:
                continue
            length = min(len(record["curve"]) for record in runs)
            curves = np.array([record["curve"][1:length] for record in runs])
            epochs, mean, deviation = range(1, length), curves.mean(0), curves.std(0, ddof=1)
            axes.plot(epochs, mean, label=rule)
            axes.fill_between(epochs, mean - deviation, mean + deviation, alpha=0.2)
            tests = [record["test"][-1]["log_likelihood"] for record in runs]
            rows.append((rule, f"{np.mean(tests):.2f} ± {np.std(tests, ddof=1):.2f}", len(runs)))
    listed = table(("Rule in training", "Test score, on a lattice of 1,024", "Seeds"), rows)
    return f"{listed}\n\n{picture('rules', 'Learning curves under both rules')}"
