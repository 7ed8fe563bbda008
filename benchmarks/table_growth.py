"""How the time and memory of the commands for tables grow with the rows and the columns."""

import tempfile
from pathlib import Path

import cyclopts
import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from benchmarks import records
from benchmarks.commands import CMJAX, timed

SHAPES = ("100000x30", "1000000x30", "100000x300")
COMMANDS = ("train", "impute", "synthesize", "outliers")
GAPS = 0.1  # In the file that `impute` gets.


def main(*, shapes: tuple[str, ...] = SHAPES, commands: tuple[str, ...] = COMMANDS) -> None:
    """Run each command with no options on a CSV file, skipping what is recorded already."""
    for shape in shapes:
        for command in commands:
            if not records.exists(name := f"table-growth.{command}.{shape}"):
                rows, columns = map(int, shape.split("x"))
                table = made_up_table(rows, columns, GAPS * (command == "impute"))
                records.write(name, cost_of(command, table))
            print(name, records.read(name), flush=True)


def cost_of(command: str, table: pd.DataFrame, *flags: object) -> records.Record:
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "in.csv"), Path(folder, "run" if command == "train" else "o.csv")
        options = csv.WriteOptions(quoting_style="none")
        csv.write_csv(pa.Table.from_pandas(table, preserve_index=False), source, options)
        return timed((*CMJAX, command, source, "--out", out, *flags))


def made_up_table(rows: int, columns: int, gaps: float) -> pd.DataFrame:
    """Two skewed numbers for each label, all of which share three hidden causes."""
    random, found = np.random.default_rng(0), {}
    causes = random.normal(size=(rows, 3))
    for index in range(columns):
        scores = causes @ random.normal(size=3) + random.normal(size=rows)
        labels = pd.Categorical.from_codes(np.digitize(scores, [-1, 0, 1]), list("abcd"))
        column = pd.Series(labels if index % 3 == 2 else np.exp(scores / 3).round(3))
        found[f"column {index}"] = column.mask(random.random(rows) < gaps)
    return pd.DataFrame(found)


if __name__ == "__main__":
    app = cyclopts.App(default_parameter=cyclopts.Parameter(consume_multiple=True))
    app.default(main)
    app()
