"""Train and score models. Finished runs are skipped, and an interrupted one is resumed."""

import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cyclopts
import numpy as np

import cmjax
from benchmarks import paper_figures, records
from cmjax.front.reports import describe_structure
from cmjax.training.hiding import hide

RUNS = Path("runs/benchmarks")
TWENTY = tuple(paper_figures.BEST)
BASELINE_SETS = ("nltcs", "plants", "jester")


@dataclass(frozen=True)
class Experiment:
    """A model, the data sets that it is run on, and the circuit sizes that it is scored at."""

    data: tuple[str, ...]
    options: dict[str, Any] = field(default_factory=dict)
    points: tuple[int | None, ...] = (128, 1024, 8192)
    optimized_points: tuple[int, ...] = ()
    fill_with_mode: bool = False
    rows: int | None = None  # Train on only so many.


def paper(**options: Any) -> dict[str, Any]:
    return {"preset": "paper", **options}


GAPS = {"structure": "chow-liu", "points": 256, "batch_size": 256}
CONV = paper(points=64, batch_size=32, epochs=1, learning_rate=5e-3)
BITS = paper(points=2048, batch_size=512, top_k=1, epochs=25)
EXPERIMENTS = {
    "default": Experiment(TWENTY),
    "default-images": Experiment(("binarized_mnist", "mnist", "fashion_mnist"), points=(16384,)),
    "paper-factorized": Experiment(TWENTY, paper()),
    "paper-chow-liu": Experiment(TWENTY, paper(structure="chow-liu"), optimized_points=(128,)),
    "paper-vae": Experiment(BASELINE_SETS, paper(method="vae")),
    "mixture-em": Experiment(BASELINE_SETS, paper(method="mixture-em"), (None,)),
    "mixture-adam": Experiment(BASELINE_SETS, paper(method="mixture-adam"), (None,)),
    "mixture-equal": Experiment(BASELINE_SETS, paper(method="mixture-equal"), (None,)),
    "gaps-none": Experiment(("nltcs", "plants"), GAPS, (8192,)),
    "gaps-marginalized": Experiment(("nltcs", "plants"), {**GAPS, "hide": 0.3}, (8192,)),
    "gaps-mode-filled": Experiment(("nltcs", "plants"), GAPS, (8192,), fill_with_mode=True),
    "paper-bits": Experiment(("binarized_mnist",), BITS, (128, 1024, 16384)),
    "paper-bits-blocks": Experiment(
        ("binarized_mnist",), {**BITS, "epochs": 5, "hide": 0.25}, (16384,)
    ),
    "paper-conv": Experiment(("mnist", "fashion_mnist"), CONV, (1024,), rows=12_800),
}


def main(
    experiments: list[str], /, *, data: list[str] | None = None, seeds: tuple[int, ...] = (0,)
) -> None:
    """Run the named experiments, on all of their data sets or on those given."""
    for name in experiments:
        for source in EXPERIMENTS[name].data:
            for seed in seeds:
                record = f"scores/{name}.{source}.{seed}"
                if (data is None or source in data) and not records.exists(record):
                    records.write(record, measure(name, source, seed))


def measure(name: str, source: str, seed: int) -> records.Record:
    experiment, dataset = EXPERIMENTS[name], cmjax.load_dataset(source, seed=seed)
    extra = {"independent_bits_per_dim": independent_pixels(dataset)} if experiment.rows else {}
    dataset = replace(dataset, train=dataset.train[: experiment.rows])
    if experiment.fill_with_mode:
        gappy = hide(dataset.train, 0.3, None, seed)
        filled = np.where(np.isnan(gappy), np.nanmean(gappy, axis=0).round(), gappy)
        dataset = replace(dataset, train=filled)
    out = RUNS / f"{name}.{source}.{seed}"
    resumed, began = (out / "cmjax.json").exists(), time.perf_counter()
    run = cmjax.train(dataset, out=out, resume=True, seed=seed, progress=True, **experiment.options)
    seconds = run.history[-1].seconds if resumed else time.perf_counter() - began

    tests = [cmjax.evaluate(run, dataset, points=n, shifts=1) for n in experiment.points]
    optimized = [
        cmjax.evaluate(cmjax.compile(run, points=n, optimize=dataset), dataset)
        for n in experiment.optimized_points
    ]
    print(f"{name} {source}: {tests[-1].log_likelihood:.3f} in {seconds:.0f} s", flush=True)
    return {
        "experiment": name,
        "data": source,
        "seed": seed,
        "config": run.config,
        "structure": describe_structure(run.model.structure),
        "epochs": run.history[-1].epoch,
        "seconds": round(seconds, 1),
        "resumed": resumed,
        "valid": max(epoch.valid for epoch in run.history),
        "test": [result._asdict() for result in tests],
        "optimized_test": [result._asdict() for result in optimized],
        **extra,
    }


def independent_pixels(dataset: cmjax.Dataset) -> float:
    """Test bits per dimension of one smoothed histogram per pixel, from all training images."""
    counts = np.array([np.bincount(pixel, minlength=256) for pixel in dataset.train.T]) + 0.1
    bits = -np.log2(counts / counts.sum(1, keepdims=True))
    return float(bits[np.arange(len(bits)), dataset.test].mean())


if __name__ == "__main__":
    app = cyclopts.App(default_parameter=cyclopts.Parameter(consume_multiple=True))
    app.default(main)
    app()
