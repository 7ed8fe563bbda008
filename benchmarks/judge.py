"""How real synthetic rows look, how useful they are, and whom they show. It needs xgboost."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import pairwise_distances_argmin_min, roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_score

_MOST_TESTED = 4000


def realism(unseen: pd.DataFrame, made: pd.DataFrame) -> float:
    """Twice the share of pairs that a classifier ranks wrongly, so 1 if it can only guess."""
    size = min(len(unseen), len(made))
    rows, is_made = np.vstack(_as_numbers(unseen[:size], made[:size])), np.arange(2 * size) >= size
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    auc = cross_val_score(_classifier(), rows, is_made, cv=folds, scoring="roc_auc").mean()
    return round(min(1.0, float(2 - 2 * auc)), 3)


def membership_auc(
    train: pd.DataFrame, unseen: pd.DataFrame, reference: pd.DataFrame, made: pd.DataFrame
) -> float:
    """Of the better of two tests that tell training rows from unseen ones, so 0.5 at best.

    One asks how much nearer a row is to `made` than to `reference`. The other asks how synthetic
    it looks to a classifier of those two.
    """
    tested = pd.concat([train[:_MOST_TESTED], unseen[:_MOST_TESTED]])
    is_member = np.arange(len(tested)) < len(train[:_MOST_TESTED])
    rows, known, synthetic = _as_numbers(tested, reference, made, ranked=True)
    to_known, to_synthetic = (
        pairwise_distances_argmin_min(rows, others, metric="manhattan")[1] + 1e-3
        for others in (known, synthetic)
    )
    is_made = np.arange(len(synthetic) + len(known)) < len(synthetic)
    trees = _classifier(n_estimators=300, max_depth=8).fit(np.r_[synthetic, known], is_made)
    tests = to_known / to_synthetic, trees.predict_proba(rows)[:, 1]
    return round(max(float(roc_auc_score(is_member, scores)) for scores in tests), 3)


def utility(train: pd.DataFrame, test: pd.DataFrame, made: pd.DataFrame, target: str) -> float:
    """The test AUC of a classifier trained on `made`. A number is cut at its training median."""
    values = train[target]
    cut = values.median() if values.nunique() > 2 else values.min()
    held, fake = _as_numbers(test.drop(columns=target), made)
    classifier = _classifier().fit(fake, made[target] > cut)
    return round(roc_auc_score(test[target] > cut, classifier.predict_proba(held)[:, 1]), 3)


def _classifier(**settings: int) -> Any:
    from xgboost import XGBClassifier  # Writing the pages of results does without it.

    return XGBClassifier(**settings)


def _as_numbers(*tables: pd.DataFrame, ranked: bool = False) -> list[np.ndarray]:
    """The first table's columns. Two unlike labels are 1 apart, and ranks run from 0 to 3."""
    joined = pd.concat(tables, keys=range(len(tables)))[tables[0].columns]
    numbers = joined[tables[0].select_dtypes("number").columns].astype(float)
    coded = [3 * numbers.rank(pct=True).fillna(-0.3) if ranked else numbers]
    labels = joined.drop(columns=numbers.columns).astype(str)
    coded += [pd.get_dummies(labels[name]) / 2 for name in labels]
    whole = pd.concat(coded, axis=1)
    return [np.ascontiguousarray(whole.loc[i].to_numpy(float)) for i in range(len(tables))]
