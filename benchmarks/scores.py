"""Train and score one experiment on one data set. An interrupted run is resumed."""

import os
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import cmjax
from benchmarks import palettes, records, sample_quality
from benchmarks.experiments import COLOUR, EXPERIMENTS, GREY
from cmjax.core.parts import Binned
from cmjax.front import cli
from cmjax.training.hiding import hide
from cmjax.training.latent import PAPER_EPOCHS
from cmjax.training.recipes import Recipe

RUNS = Path("runs/benchmarks")


class Job(NamedTuple):
    """One run of an experiment.

    Attributes:
        full: Whether the experiment's reductions are lifted.
        budget: Multiplies the epochs.
    """

    experiment: str
    data: str
    seed: int = 0
    full: bool = False
    budget: int = 1

    @property
    def label(self) -> str:
        """What its folder and its record are called."""
        full = "-full" * (self.full and bool(EXPERIMENTS[self.experiment].reduced))
        budget = f"-x{self.budget}" * (self.budget > 1)
        return f"{self.experiment}{full}{budget}.{self.data}.{self.seed}"


def prepared_source(data: str) -> str:
    """Data that cmjax does not know by name is `NAME/NAME.npz` under `CMJAX_DATA_DIR`."""
    if data in GREY:
        return _write_grey_copy(prepared_source(data.removesuffix("_grey")))
    if data not in COLOUR:
        return data
    return str(Path(os.environ.get("CMJAX_DATA_DIR", ""), data, f"{data}.npz"))


def _write_grey_copy(source: str) -> str:
    """It holds the luma of colour images, by ITU-R BT.601."""
    path = RUNS / f"grey-{Path(source).name}"
    if not path.exists():
        RUNS.mkdir(parents=True, exist_ok=True)
        luma = {name: x @ [0.299, 0.587, 0.114] for name, x in np.load(source).items()}
        np.savez(path, **{name: x.round().astype(np.uint8) for name, x in luma.items()})
    return str(path)


def train(job: Job, dataset: cmjax.Dataset) -> cmjax.Run:
    experiment = EXPERIMENTS[job.experiment]
    options = experiment.options | ({} if job.full else experiment.reduced)
    if work := options.pop("work", None):
        (rows, variables), recipe = dataset.train.shape, Recipe()
        weights = 2 * (variables * (2 if options.get("structure") == "chow-liu" else 1)) ** 2
        options["epochs"] = min(recipe.epochs, int(work / weights / -(-rows // recipe.batch_size)))
    if job.budget > 1:
        options["epochs"] = job.budget * (options.get("epochs") or _preset_epochs(job))
    dataset = replace(dataset, train=dataset.train[: options.pop("rows", None)])
    if experiment.fill_with_mode:
        gappy = hide(dataset.train, 0.3, None, job.seed)
        filled = np.where(np.isnan(gappy), np.nanmean(gappy, axis=0).round(), gappy)
        dataset = replace(dataset, train=filled)
    return cmjax.train(dataset, out=_folder(job), resume=True, seed=job.seed, **options)


def measure(job: Job) -> records.Record:
    experiment, source = EXPERIMENTS[job.experiment], prepared_source(job.data)
    dataset = cmjax.load_dataset(source, seed=job.seed)
    is_new, began, cpu_began = not _folder(job).exists(), time.perf_counter(), time.process_time()
    run = train(job, dataset)
    # A resumed run knows only the time that its epochs took.
    seconds = max(time.perf_counter() - began, run.history[-1].seconds)
    cpu_seconds = round(time.process_time() - cpu_began, 1) if is_new else None

    sizes = experiment.points + (experiment.full_points if job.full else ())
    epochs = PAPER_EPOCHS if job.full else job.budget * experiment.optimizing_epochs

    def test(points: int | None) -> cmjax.Evaluation:
        if experiment.optimizes:
            circuit = cmjax.compile(run, points=points, optimize=dataset, epochs=epochs)
            return cmjax.evaluate(circuit, dataset)
        if run.config["method"] == "vae" and points != sizes[-1]:
            return cmjax.evaluate(cmjax.compile(run, points=points), dataset)  # Spares the ELBO.
        return cmjax.evaluate(run, dataset, points=points, shifts=1)

    record = {
        "experiment": job.experiment,
        "data": job.data,
        "seed": job.seed,
        "budget": job.budget,
        "config": run.config,
        "structure": run.model.structure.describe(),
        "epochs": run.history[-1].epoch,
        "seconds": round(seconds, 1),
        "cpu_seconds": cpu_seconds,
        "valid": max(epoch.valid for epoch in run.history),
        "curve": [round(epoch.valid, 3) for epoch in run.history],
        "test": [test(points)._asdict() for points in sizes],
    }
    if run.config["decoder"] == "conv":
        record["independent_bits_per_dim"] = independent_pixels(dataset)
    if isinstance(part := run.model.structure.parts[0], Binned):
        bits = record["test"][-1]["bits_per_dim"]
        record["palettes"] = palettes.bits_with_and_without(part, dataset, bits)
    if experiment.pictured:
        draw_pictures(job.label, source, run.config["preset"] == "paper")
    if experiment.pictured and job.data == "mnist":
        record["frechet"] = sample_quality.measure(run, dataset)
    return record | {"all_cpu_seconds": round(time.process_time() - cpu_began, 1)}


def _folder(job: Job) -> Path:
    trained = EXPERIMENTS[job.experiment].optimizes or job.experiment
    return RUNS / job._replace(experiment=trained).label


def _preset_epochs(job: Job) -> int:
    usual = f"scores/{job._replace(budget=1).label}"
    if not records.exists(usual):
        raise SystemExit(f"Run {job.experiment} on {job.data} without --budget first.")
    return records.read(usual)["config"]["epochs"]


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
