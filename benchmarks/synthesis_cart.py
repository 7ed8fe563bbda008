"""The simplest strong synthesizer: synthpop's method (Nowok, Raab and Dibben, 2016)."""

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor


def cart(train: pd.DataFrame, leaf_rows: int, random: np.random.Generator) -> pd.DataFrame:
    """Each column is drawn from the training rows in a leaf of a tree on the earlier columns."""
    real_features = made_features = np.zeros((len(train), 1))
    made = {}
    for name, column in train.items():
        is_number = pd.api.types.is_numeric_dtype(column)
        kind = DecisionTreeRegressor if is_number else DecisionTreeClassifier
        tree = kind(min_samples_leaf=leaf_rows, random_state=0).fit(real_features, column)
        real_leaves, made_leaves = tree.apply(real_features), tree.apply(made_features)
        donors = np.empty(len(train), int)
        for leaf in np.unique(made_leaves):
            rows = made_leaves == leaf
            donors[rows] = random.choice(np.flatnonzero(real_leaves == leaf), rows.sum())
        made[name] = column.to_numpy()[donors]
        features = (column.to_frame() if is_number else pd.get_dummies(column)).to_numpy(float)
        real_features = np.c_[real_features, features]
        made_features = np.c_[made_features, features[donors]]
    return pd.DataFrame(made)
