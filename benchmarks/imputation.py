"""Fill tables from which cells were removed, beside other imputers."""

import os
import time
from itertools import product
from pathlib import Path

import cyclopts
import pandas as pd
from sklearn import datasets

import cmjax
from benchmarks import records
from benchmarks.gap_patterns import PATTERNS, remove_cells
from benchmarks.imputation_peers import PEERS

BUNDLED = {
    "wine": datasets.load_wine,
    "breast_cancer": datasets.load_breast_cancer,
    "diabetes": datasets.load_diabetes,
}
TUNED = (*BUNDLED, "penguins", "diamonds", "credit", "quakes", "airbnb")
UNTUNED = (
    "bdims",
    "beijing",
    "magic",
    "college",
    "house_prices",
    "lending_club",
    "nmes1988",
    "wa_churn",
)
SETTINGS = tuple(f"{pattern}-{percent}" for percent in (20, 50) for pattern in PATTERNS)
USUAL = SETTINGS[0]
# The peers are slow, so the other settings get fewer rows, and the untuned tables only.
MOST_ROWS, MOST_ROWS_OTHERWISE = 5000, 1000


def main(
    *,
    methods: tuple[str, ...] = ("cmjax", *PEERS),
    data: tuple[str, ...] = (*TUNED, *UNTUNED),
    settings: tuple[str, ...] = SETTINGS,
    seeds: tuple[int, ...] = (0,),
) -> None:
    """Measure each method on each table, skipping what is recorded already."""
    for setting, name, seed, method in product(settings, data, seeds, methods):
        record = f"imputation/{method}.{name}.{setting}.{seed}"
        if (setting == USUAL or name in UNTUNED) and not records.exists(record):
            records.write(record, measure(method, name, setting, seed))


def load_table(name: str, most_rows: int = MOST_ROWS) -> pd.DataFrame:
    if name in BUNDLED:
        return BUNDLED[name](as_frame=True).data
    root = Path(os.environ["CMJAX_DATA_DIR"])
    path = root / "tables" / f"{name}.csv"
    table = pd.read_csv(path if path.exists() else root / "synthesis" / f"{name}.train.csv.gz")
    return for_peers(table).sample(min(len(table), most_rows), random_state=0).sort_index()


def for_peers(table: pd.DataFrame) -> pd.DataFrame:
    """Dates become numbers of days, which the peers can take, and 0 and 1 become labels."""
    for title, column in table.select_dtypes(exclude="number").items():
        dates = pd.to_datetime(column, format="%Y-%m-%d", errors="coerce")
        if dates.count() == column.count():
            table[title] = (dates - dates.min()).dt.days
    for title in table.columns[table.isin([0, 1]).all()]:
        table[title] = table[title].map({0: "no", 1: "yes"})
    return table


def with_gaps(name: str, setting: str, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table, and the table with cells removed."""
    truth = load_table(name, MOST_ROWS if setting == USUAL else MOST_ROWS_OTHERWISE)
    pattern, percent = setting.split("-")
    return truth, remove_cells(truth, pattern, int(percent) / 100, seed)


def measure(method: str, name: str, setting: str, seed: int) -> records.Record:
    truth, gappy = with_gaps(name, setting, seed)
    removed = gappy.isna() & truth.notna()
    record = {"method": method, "data": name, "setting": setting, "shape": truth.shape}
    began = time.process_time()
    if method == "cmjax":
        imputer = cmjax.Imputer(random_state=seed).fit(gappy)
        filled = imputer.transform(gappy)
    else:
        filled = PEERS[method](gappy, seed)
    record |= {"seed": seed, "cpu_seconds": round(time.process_time() - began, 1)}
    record |= errors(truth, filled, removed)
    if method == "cmjax" and setting == USUAL:
        numeric = truth.select_dtypes("number")
        low, high = (end[numeric.columns] for end in imputer.interval(gappy, 0.9))
        record["coverage"] = _mean_over((low <= numeric) & (numeric <= high), removed)
        record["strictly_inside"] = _mean_over((low < numeric) & (numeric < high), removed)
    print(record, flush=True)
    return record


def errors(truth: pd.DataFrame, filled: pd.DataFrame, removed: pd.DataFrame) -> records.Record:
    """RMSE over removed numbers, in standard deviations, and the share of wrong labels."""
    numeric, labels = truth.select_dtypes("number"), truth.select_dtypes(exclude="number")
    squares = ((filled[numeric.columns] - numeric) / numeric.std()) ** 2
    has_labels = removed[labels.columns].any(axis=None)
    wrong = _mean_over(filled[labels.columns] != labels, removed) if has_labels else None
    return {"rmse": _mean_over(squares, removed) ** 0.5, "label_error": wrong}


def _mean_over(cells: pd.DataFrame, removed: pd.DataFrame) -> float:
    return float(cells.to_numpy(float)[removed[cells.columns].to_numpy()].mean())


if __name__ == "__main__":
    app = cyclopts.App(default_parameter=cyclopts.Parameter(consume_multiple=True))
    app.default(main)
    app()
