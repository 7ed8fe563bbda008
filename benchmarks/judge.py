"""How real synthetic rows look, how useful they are, and whether they copy. It needs xgboost."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import pairwise_distances_argmin_min, roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_score

_NEAREST_ROWS = 4000


def judge(train: pd.DataFrame, test: pd.DataFrame, made: pd.DataFrame) -> dict[str, float]:
    real, held, fake = _as_numbers(train, test, made)
    size = min(len(real), len(held), _NEAREST_ROWS)
    to_real, to_held = (
        pairwise_distances_argmin_min(fake[:_NEAREST_ROWS], rows[:size], metric="manhattan")[1]
        for rows in (real, held)
    )
    known = set(map(bytes, real))
    figures = {
        "realism": _realism(real, fake),
        "realism_test": _realism(held, fake),
        "nearer_train": (1 + np.sign(to_held - to_real).mean()) / 2,
        "copies": np.mean([bytes(row) in known for row in fake]),
        "copies_test": np.mean([bytes(row) in known for row in held]),
    }
    return {name: round(float(value), 3) for name, value in figures.items()}


def utility(train: pd.DataFrame, test: pd.DataFrame, made: pd.DataFrame, target: str) -> float:
    """The test AUC of a classifier trained on `made`. A number is cut at its training median."""
    values = train[target]
    cut = values.median() if values.nunique() > 2 else values.min()
    _, held, fake = _as_numbers(*(table.drop(columns=target) for table in (train, test, made)))
    classifier = _classifier().fit(fake, made[target] > cut)
    return round(roc_auc_score(test[target] > cut, classifier.predict_proba(held)[:, 1]), 3)


def _realism(real: np.ndarray, fake: np.ndarray) -> float:
    """Twice the share of pairs that a classifier ranks wrongly, so 1 if it can only guess."""
    size = min(len(real), len(fake))
    rows, is_fake = np.r_[real[:size], fake[:size]], np.arange(2 * size) >= size
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    return min(
        1,
        2 - 2 * cross_val_score(_classifier(), rows, is_fake, cv=folds, scoring="roc_auc").mean(),
    )


def _classifier() -> Any:
    from xgboost import XGBClassifier  # Writing the pages of results does without it.

    return XGBClassifier()


def _as_numbers(*tables: pd.DataFrame) -> list[np.ndarray]:
    """Numbers within the first table's range of 0 to 1, and then one-hot labels."""
    numbers = tables[0].select_dtypes("number")
    joined = pd.concat(tables, keys=range(len(tables)))[tables[0].columns]
    low, span = numbers.min(), np.ptp(numbers.to_numpy(float), axis=0)
    coded = [(joined[numbers.columns] - low) / np.where(span, span, 1)]
    coded += [pd.get_dummies(joined[name].astype(str)) for name in joined if name not in numbers]
    whole = pd.concat(coded, axis=1)
    return [np.ascontiguousarray(whole.loc[i].to_numpy(float)) for i in range(len(tables))]
