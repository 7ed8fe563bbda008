"""Other imputers, each as a function from a table with gaps to a full one."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import BayesianRidge, LogisticRegression

_FOREST = {"n_estimators": 50, "min_samples_leaf": 2, "max_features": 0.33}
_ROUNDS = 5


def constant(gappy: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Each column's mean, or its commonest label."""
    means = gappy.select_dtypes("number").mean()
    return gappy.fillna(means).fillna(gappy.mode().iloc[0])


def forest(gappy: pd.DataFrame, seed: int) -> pd.DataFrame:
    """MissForest's scheme, with scikit-learn's forests."""
    options = {**_FOREST, "random_state": seed}
    return _chained(gappy, RandomForestRegressor(**options), RandomForestClassifier(**options))


def linear(gappy: pd.DataFrame, seed: int) -> pd.DataFrame:
    return _chained(gappy, BayesianRidge(), LogisticRegression())


def miceforest(gappy: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Without mean matching, which draws a value where the others give their best guess."""
    from miceforest import ImputationKernel

    labels = gappy.select_dtypes(exclude="number").columns
    typed = gappy.astype(dict.fromkeys(labels, "category")).reset_index(drop=True)
    typed.columns = [f"c{i}" for i in range(typed.shape[1])]  # LightGBM refuses some characters.
    kernel = ImputationKernel(typed, mean_match_candidates=0, random_state=seed)
    with warnings.catch_warnings(action="ignore"):
        kernel.mice(3)
    filled = kernel.complete_data().set_axis(gappy.columns, axis=1).set_axis(gappy.index)
    return filled.astype(gappy.dtypes)


PEERS: dict[str, Callable[[pd.DataFrame, int], pd.DataFrame]] = {
    peer.__name__: peer for peer in (forest, miceforest, linear, constant)
}


def _chained(gappy: pd.DataFrame, regressor: Any, classifier: Any) -> pd.DataFrame:
    """Predict each column in turn from standardized numbers and one-hot labels."""
    filled, gaps = constant(gappy), gappy.isna()
    numbers = gappy.select_dtypes("number").columns

    def features(column: pd.Series) -> np.ndarray:
        if column.name in numbers:
            return np.c_[(column - column.mean()) / (column.std() or 1)]
        return pd.get_dummies(column, dtype=float).to_numpy()

    blocks, counts = {name: features(column) for name, column in filled.items()}, gaps.sum()
    for name in counts[counts > 0].sort_values(kind="stable").index.tolist() * _ROUNDS:
        others = np.hstack([block for other, block in blocks.items() if other != name])
        model, missing = regressor if name in numbers else classifier, gaps[name].to_numpy()
        with warnings.catch_warnings(action="ignore"):
            model.fit(others[~missing], gappy.loc[~missing, name])
        filled.loc[missing, name] = model.predict(others[missing])
        blocks[name] = features(filled[name])
    return filled
