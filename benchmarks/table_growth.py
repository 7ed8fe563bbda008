"""How the time and memory of `cmjax train` and `cmjax sample` grow with a table's rows."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import records
from benchmarks.commands import CMJAX, timed

ROWS = (10_000, 100_000, 1_000_000)


def made_up_table(rows: int) -> pd.DataFrame:
    """Eight skewed numbers and four labels, which share three hidden causes."""
    random = np.random.default_rng(0)
    scores = random.normal(size=(rows, 3)) @ random.normal(size=(3, 12)) + random.normal(
        size=(rows, 12)
    )
    numbers = pd.DataFrame(np.exp(scores[:, :8] / 3).round(3)).add_prefix("number ")
    labels = pd.DataFrame(np.array(list("abcd"))[np.digitize(scores[:, 8:], [-1, 0, 1])])
    return numbers.join(labels.add_prefix("label "))


def main() -> None:
    for rows in ROWS:
        if not records.exists(name := f"table-growth.{rows}"):
            with tempfile.TemporaryDirectory() as folder:
                table, run, drawn = (Path(folder, file) for file in ("in.csv", "run", "out.csv"))
                made_up_table(rows).to_csv(table, index=False)
                cost = timed(
                    (*CMJAX, "train", table, "--out", run),
                    (*CMJAX, "sample", run, "--rows", rows, "--out", drawn),
                )
            records.write(name, cost)
        print(rows, records.read(name), flush=True)


if __name__ == "__main__":
    main()
