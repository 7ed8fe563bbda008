"""Fill tables with several rows for each entity, beside a forest that is given entities' means."""

import os
import time
from itertools import product
from pathlib import Path

import cyclopts
import pandas as pd

import cmjax
from benchmarks import records
from benchmarks.gap_patterns import remove_cells
from benchmarks.imputation import MOST_ROWS, errors, for_peers
from benchmarks.imputation_peers import forest

PANELS = {
    "cdnow": ("cdnow.train.csv.gz", "customer_id"),
    "batting": ("baseball/train/batting.csv.gz", "player_id"),
}
METHODS = ("cmjax", "cmjax-by-row", "forest-with-means", "forest", "means")
REMOVED = 0.2


def main(*, methods: tuple[str, ...] = METHODS, seed: int = 0) -> None:
    """Measure what has no record yet."""
    for name, method in product(PANELS, methods):
        if not records.exists(label := f"panels.{name}.{method}.{seed}"):
            records.write(label, measure(method, name, seed))
            print(label, records.read(label), flush=True)


def measure(method: str, name: str, seed: int) -> records.Record:
    """The key keeps all its cells, and cmjax is not told which column it is."""
    file, key = PANELS[name]
    table = for_peers(pd.read_csv(Path(os.environ["CMJAX_DATA_DIR"], "related", file)))
    table = table[table[key].isin(table[key][:MOST_ROWS])]
    entity, truth = table[key], table.drop(columns=key)
    gappy, began = remove_cells(truth, "mcar", REMOVED, seed), time.process_time()
    if method.startswith("cmjax"):
        given = gappy.join(entity) if method == "cmjax" else gappy
        imputer = cmjax.Imputer(entity=None if method == "cmjax" else "none", random_state=seed)
        filled = imputer.fit_transform(given)
    elif method == "means":
        filled = gappy.fillna(of_other_rows(gappy, entity))
    else:
        means = of_other_rows(gappy, entity).add_prefix("mean of ")
        filled = forest(gappy if method == "forest" else gappy.join(means), seed)
    cost = {"shape": table.shape, "cpu_seconds": round(time.process_time() - began, 1)}
    return cost | errors(truth, filled, gappy.isna() & truth.notna())


def of_other_rows(gappy: pd.DataFrame, entity: pd.Series) -> pd.DataFrame:
    """For each cell, the mean or the commonest label in the entity's other rows, or in all rows.

    With the row itself among them, a forest would learn to read the cell off its own mean.
    """
    found = {}
    for name, column in gappy.items():
        is_number = pd.api.types.is_numeric_dtype(column)
        own = column.fillna(0).to_frame() if is_number else pd.get_dummies(column, dtype=float)
        sums = own.groupby(entity).transform("sum") - own
        others = column.groupby(entity).transform("count") - column.notna()
        if is_number:
            found[name] = (sums[name] / others.where(others > 0)).fillna(column.mean())
        else:
            found[name] = sums.idxmax(axis=1).where(others > 0, column.mode()[0])
    return pd.DataFrame(found)


if __name__ == "__main__":
    app = cyclopts.App(default_parameter=cyclopts.Parameter(consume_multiple=True))
    app.default(main)
    app()
