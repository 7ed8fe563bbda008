"""Fill the gaps in a table of numbers and labels, and say how sure each fill is."""

import numpy as np
from sklearn.datasets import load_iris

import cmjax

iris = load_iris(as_frame=True)
table = iris.data.assign(species=iris.target_names[iris.target])
gappy = table.mask(np.random.default_rng(0).random(table.shape) < 0.2)

imputer = cmjax.Imputer().fit(gappy)
filled = imputer.transform(gappy)
print(gappy.head(), filled.head(), imputer.uncertainty(gappy).head().round(2), sep="\n\n")
correct = (filled.species == table.species)[gappy.species.isna()]
print(f"species filled correctly: {correct.mean():.2f}")
