"""How time and memory grow with rows, points and variables (Linux only)."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import cmjax
from benchmarks import records
from benchmarks.records import Record
from benchmarks.speed import step_timer
from benchmarks.synthetic import bits, random_circuit, random_rows
from benchmarks.timing import best_seconds, command_cost, seconds
from cmjax.training.config import TrainConfig

ROWS = (300_000, 3_000_000)
VARIABLES, CSV_VARIABLES = 256, 8
SMALL_MODEL = ("--structure", "factorized", "--points", 128, "--batch-size", 1024, "--epochs", 1)


def with_rows(folder: Path) -> Iterator[Record]:
    """Whole commands, on a memory-mapped array and on a CSV file with a gap in every tenth row."""
    array, table, run = folder / "rows.npy", folder / "rows.csv", folder / "run"
    tree, out = folder / "tree", ("--out", folder / "answers.csv")
    cmjax.save(tree, random_circuit(bits(CSV_VARIABLES, chain=True), 128))
    commands = {
        "`train`, .npy": ("train", array, "--out", run, *SMALL_MODEL),
        "`score`, .npy": ("score", run, array, "--points", 128, *out),
        "`score`, CSV": ("score", tree, table, *out),
        "`impute --model`, CSV": ("impute", table, "--model", tree, *out),
    }
    for rows in ROWS:
        x = np.random.default_rng(0).integers(0, 2, (rows, VARIABLES), np.uint8)
        np.save(array, x)
        frame = pd.DataFrame(x[:, :CSV_VARIABLES]).astype({0: "Int8"})
        frame.iloc[::10, 0] = None
        frame.to_csv(table, header=False, index=False)
        for name, command in commands.items():
            yield {"work": name, "size": rows, **command_cost(*command, "--overwrite")._asdict()}


def with_model_size() -> Iterator[Record]:
    """Trees, at a base size and with ten times the points or the variables."""
    for points, variables in ((1024, 100), (10_240, 100), (1024, 1000)):
        x = random_rows(4096, variables, 0)
        circuit = random_circuit(bits(variables, chain=True), points)
        config = TrainConfig(structure="chow-liu", points=points, batch_size=128)
        times = {
            "A training step": step_timer(cmjax.load_dataset(x), config, 8)()["ms"] / 1e3,
            "Learning a Chow-Liu tree": seconds(partial(cmjax.learn_structure, x, 2)),
        }
        scored = {"4,096 complete rows": x, "128 rows with gaps": random_rows(128, variables)}
        for name, rows in scored.items():
            times[f"Scoring {name}"] = best_seconds(partial(cmjax.log_likelihood, circuit, rows))
        for name, taken in times.items():
            yield {"work": name, "points": points, "variables": variables, "seconds": taken}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        records.write("scaling/rows", {"cases": list(with_rows(Path(folder)))})
    records.write("scaling/model", {"cases": list(with_model_size())})


if __name__ == "__main__":
    main()
