"""Train and score one experiment on one data set. An interrupted run is resumed."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import cmjax
from benchmarks import records
from benchmarks.experiments import EXPERIMENTS
from cmjax.front import cli
from cmjax.training.hiding import hide
from cmjax.training.recipes import Recipe

RUNS = Path("runs/benchmarks")


def label(name: str, source: str, seed: int, full: bool = False) -> str:
    """What a run's folder and its record are called."""
    return f"{name}{'-full' * (full and bool(EXPERIMENTS[name].reduced))}.{source}.{seed}"


def train(name: str, source: str, seed: int, full: bool) -> tuple[cmjax.Run, cmjax.Dataset]:
    experiment, dataset = EXPERIMENTS[name], cmjax.load_dataset(source, seed=seed)
    options = experiment.options | ({} if full else experiment.reduced)
    dataset = replace(dataset, train=dataset.train[: options.pop("rows", None)])
    if work := options.pop("work", None):
        (rows, variables), recipe = dataset.train.shape, Recipe()
        weights = 2 * (variables * (2 if options.get("structure") == "chow-liu" else 1)) ** 2
        options["epochs"] = min(recipe.epochs, int(work / weights / -(-rows // recipe.batch_size)))
    if experiment.fill_with_mode:
        gappy = hide(dataset.train, 0.3, None, seed)
        filled = np.where(np.isnan(gappy), np.nanmean(gappy, axis=0).round(), gappy)
        dataset = replace(dataset, train=filled)
    out = RUNS / label(experiment.optimizes or name, source, seed, full)
    return cmjax.train(dataset, out=out, resume=True, seed=seed, **options), dataset


def measure(name: str, source: str, seed: int, full: bool) -> records.Record:
    experiment, began = EXPERIMENTS[name], time.perf_counter()
    run, dataset = train(name, source, seed, full)
    # A resumed run knows only the time that its epochs took.
    seconds = max(time.perf_counter() - began, run.history[-1].seconds)

    sizes = experiment.points + (experiment.full_points if full else ())

    def test(points: int | None) -> cmjax.Evaluation:
        if experiment.optimizes:
            return cmjax.evaluate(cmjax.compile(run, points=points, optimize=dataset), dataset)
        if run.config["method"] == "vae" and points != sizes[-1]:
            return cmjax.evaluate(cmjax.compile(run, points=points), dataset)  # Spares the ELBO.
        return cmjax.evaluate(run, dataset, points=points, shifts=1)

    record = {
        "experiment": name,
        "data": source,
        "seed": seed,
        "config": run.config,
        "structure": run.model.structure.describe(),
        "epochs": run.history[-1].epoch,
        "seconds": round(seconds, 1),
        "valid": max(epoch.valid for epoch in run.history),
        "test": [test(points)._asdict() for points in sizes],
    }
    if experiment.keeps_curve:
        record["curve"] = [epoch.valid for epoch in run.history]
    if run.config["decoder"] == "conv":
        record["independent_bits_per_dim"] = independent_pixels(cmjax.load_dataset(source))
    if experiment.pictured:
        draw_pictures(label(name, source, seed, full), source, run.config["preset"] == "paper")
    return record


def draw_pictures(name: str, source: str, as_in_paper: bool) -> None:
    """The paper shows component means, and inpaints with the most probable completion."""
    commands = {
        "samples": ["sample", RUNS / name, "--rows", 64],
        "inpainting": ["inpaint", RUNS / name, source],
    }
    if as_in_paper:
        commands["samples"] += ["--means"]
        commands["inpainting"] += ["--fill", "most-probable"]
    for kind, command in commands.items():
        out = records.PICTURES / f"{name}.{kind}.png"
        if cli.main([*map(str, command), "--out", str(out), "--overwrite"]):
            raise RuntimeError(f"Could not draw {out}.")


def independent_pixels(dataset: cmjax.Dataset) -> float:
    """Test bits per dimension of one smoothed histogram per pixel, from all training images."""
    counts = np.array([np.bincount(pixel, minlength=256) for pixel in dataset.train.T]) + 0.1
    bits = -np.log2(counts / counts.sum(1, keepdims=True))
    return float(bits[np.arange(len(bits)), dataset.test].mean())
