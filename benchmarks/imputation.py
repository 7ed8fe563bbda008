"""Fill tables with a fifth of their cells removed, beside scikit-learn's imputers."""

import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cyclopts
import numpy as np
import pandas as pd
from sklearn import datasets
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

import cmjax
from benchmarks import records

REMOVED = 0.2
BUNDLED = {
    "wine": datasets.load_wine,
    "breast_cancer": datasets.load_breast_cancer,
    "diabetes": datasets.load_diabetes,
}
TUNED = (*BUNDLED, "penguins", "diamonds", "credit")
UNTUNED = ("nmes1988",)
TABLES = (*TUNED, *UNTUNED)
FOREST = {"n_estimators": 50, "min_samples_leaf": 2, "max_features": 0.33}
PEERS: dict[str, Callable[[int], tuple[Any, Any]]] = {
    "knn": lambda seed: (KNNImputer(), KNeighborsClassifier()),
    "linear": lambda seed: (IterativeImputer(random_state=seed), LogisticRegression()),
    "forest": lambda seed: (
        IterativeImputer(RandomForestRegressor(**FOREST, random_state=seed), max_iter=5),
        RandomForestClassifier(**FOREST, random_state=seed),
    ),
}


def main(
    *,
    methods: tuple[str, ...] = ("cmjax", *PEERS),
    data: tuple[str, ...] = TABLES,
    seeds: tuple[int, ...] = (0,),
) -> None:
    """Measure each method on each table, skipping what is recorded already."""
    for name in data:
        for seed in seeds:
            for method in methods:
                if not records.exists(record := f"imputation/{method}.{name}.{seed}"):
                    records.write(record, measure(method, name, seed))
    if not records.exists("imputation-time"):
        records.write("imputation-time", time_a_larger_table())


def time_a_larger_table() -> records.Record:
    """The credit table, resampled to 5,000 x 14. Only the time means anything."""
    gappy = remove_cells(load_table("credit").sample(5000, replace=True, random_state=0), 0)
    began = time.perf_counter()
    cmjax.Imputer().fit_transform(gappy)
    return {"shape": gappy.shape, "seconds": round(time.perf_counter() - began, 1)}


def load_table(name: str) -> pd.DataFrame:
    if name in BUNDLED:
        return BUNDLED[name](as_frame=True).data
    return pd.read_csv(Path(os.environ["CMJAX_DATA_DIR"]) / "tables" / f"{name}.csv")


def remove_cells(truth: pd.DataFrame, seed: int) -> pd.DataFrame:
    return truth.mask(np.random.default_rng(seed).random(truth.shape) < REMOVED)


def measure(method: str, name: str, seed: int) -> records.Record:
    truth = load_table(name)
    gappy = remove_cells(truth, seed)
    removed = gappy.isna() & truth.notna()
    record: records.Record = {"method": method, "data": name, "seed": seed, "shape": truth.shape}
    began = time.perf_counter()
    if method == "cmjax":
        imputer = cmjax.Imputer(random_state=seed).fit(gappy)
        filled = imputer.transform(gappy)
    else:
        filled = fill_with_peer(method, gappy, seed)
    record["seconds"] = round(time.perf_counter() - began, 1)
    record |= errors(truth, filled, removed)
    if method == "cmjax":
        numeric = truth.select_dtypes("number")
        low, high = (end[numeric.columns] for end in imputer.interval(gappy, 0.9))
        record["coverage"] = _mean_over((low <= numeric) & (numeric <= high), removed)
    print(record, flush=True)
    return record


def errors(truth: pd.DataFrame, filled: pd.DataFrame, removed: pd.DataFrame) -> records.Record:
    """RMSE over removed numbers, in standard deviations, and the share of wrong labels."""
    numeric, labels = truth.select_dtypes("number"), truth.select_dtypes(exclude="number")
    squares = ((filled[numeric.columns] - numeric) / numeric.std()) ** 2
    wrong = _mean_over(filled[labels.columns] != labels, removed) if labels.shape[1] else None
    return {"rmse": _mean_over(squares, removed) ** 0.5, "label_error": wrong}


def fill_with_peer(method: str, gappy: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Peers get standardized numbers and one-hot labels.

    Iterating keeps one-hot columns at their starting means, since they predict each other. So a
    classifier of the peer's own kind fills each label from the other columns.
    """
    numeric, labels = gappy.select_dtypes("number"), gappy.select_dtypes(exclude="number")
    blocks = {"numbers": (numeric - numeric.mean()) / numeric.std()}
    for name, column in labels.items():
        blocks[name] = pd.get_dummies(column, dtype=float).mask(column.isna(), axis=0)
    design = pd.concat(blocks, axis=1)
    imputer, classifier = PEERS[method](seed)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        design[:] = imputer.fit_transform(design.to_numpy())
        filled = design["numbers"] * numeric.std() + numeric.mean()
        for name, column in labels.items():
            others, seen = design.drop(columns=name, level=0).to_numpy(), column.notna()
            filled[name] = classifier.fit(others[seen], column[seen]).predict(others)
    return filled


def _mean_over(cells: pd.DataFrame, removed: pd.DataFrame) -> float:
    return float(cells.to_numpy(float)[removed[cells.columns].to_numpy()].mean())


if __name__ == "__main__":
    app = cyclopts.App(default_parameter=cyclopts.Parameter(consume_multiple=True))
    app.default(main)
    app()
