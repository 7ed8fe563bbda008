"""Rank the rows of labelled outlier sets beside PyOD's detectors, and name corrupted cells."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cyclopts
import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

import cmjax
from benchmarks import records
from benchmarks.imputation import load_table

TUNED = ("annthyroid", "cardio", "ionosphere", "pageblocks", "pima", "vowels")
UNTUNED = ("fault", "letter", "mammography", "satellite", "spambase", "yeast")
METHODS = ("cmjax", "knn", "forest", "ecod")
SETTINGS = ("clean", "contaminated")
CORRUPTED_TABLES = ("diamonds", "bdims", "lending_club")
CORRUPTED_ROWS = 0.02


def main(*, data: tuple[str, ...] = (*TUNED, *UNTUNED, *CORRUPTED_TABLES), seed: int = 0) -> None:
    """Measure on each set, skipping what is recorded already."""
    for name in data:
        measure: Callable = name_cells if name in CORRUPTED_TABLES else rank_rows
        if not records.exists(record := f"outliers/{measure.__name__}.{name}.{seed}"):
            records.write(record, found := {"data": name, "seed": seed} | measure(name, seed))
            print(found, flush=True)


def rank_rows(name: str, seed: int) -> records.Record:
    """`clean` trains on half of the normal rows and ranks the rest. The other uses all for both."""
    with np.load(Path(os.environ["CMJAX_DATA_DIR"], "anomalies", f"{name}.npz")) as saved:
        x, y = saved["X"], saved["y"]
    normal = np.random.default_rng(seed).permutation(np.flatnonzero(y == 0))
    is_known = np.isin(np.arange(len(y)), normal[: len(normal) // 2])
    splits = {"clean": (x[is_known], x[~is_known], y[~is_known]), "contaminated": (x, None, y)}
    record: records.Record = {"shape": x.shape}
    for setting, (train, test, labels) in splits.items():
        record[setting] = {}
        for method in METHODS:
            began = time.process_time()
            auroc = roc_auc_score(labels, strangeness(method, train, test, seed))
            record[setting][method] = {"auroc": auroc, "cpu_seconds": time.process_time() - began}
    return record


def strangeness(method: str, train: np.ndarray, test: np.ndarray | None, seed: int) -> np.ndarray:
    """Of the test rows, or with none of the training rows, where no row is its own neighbor."""
    if method == "cmjax":
        detector = cmjax.OutlierDetector(random_state=seed).fit(train)
        return -detector.score_samples(train if test is None else test)
    scaler = StandardScaler().fit(train)
    peer = _peer(method, seed).fit(scaler.transform(train))
    return peer.decision_scores_ if test is None else peer.decision_function(scaler.transform(test))


def name_cells(name: str, seed: int) -> records.Record:
    """In some rows, one cell takes another row's different value. The model fits the result."""
    table, random = load_table(name).dropna().reset_index(drop=True), np.random.default_rng(seed)
    rows = random.choice(len(table), round(CORRUPTED_ROWS * len(table)), replace=False)
    columns, corrupted = random.choice(table.columns, len(rows)), table.copy()
    for row, column in zip(rows, columns, strict=True):
        others = table[column][table[column] != table[column][row]]
        corrupted.loc[row, column] = others.iloc[random.integers(len(others))]
    found = cmjax.OutlierDetector(random_state=seed).fit(corrupted).explain(corrupted)
    return {
        "shape": table.shape,
        "corrupted": len(rows),
        "named": float(np.mean(found.suspect_column[rows].to_numpy() == columns)),
        "auroc": roc_auc_score(np.isin(table.index, rows), found.outlier_score),
    }


def _peer(method: str, seed: int) -> Any:
    from pyod.models import ecod, iforest, knn

    return {"knn": knn.KNN(), "forest": iforest.IForest(random_state=seed), "ecod": ecod.ECOD()}[
        method
    ]


if __name__ == "__main__":
    app = cyclopts.App(default_parameter=cyclopts.Parameter(consume_multiple=True))
    app.default(main)
    app()
