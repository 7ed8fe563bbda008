import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def animals():
    """A complete table in which every column tells much about the others."""
    random = np.random.default_rng(0)
    kind = random.choice(3, 400, p=[0.5, 0.3, 0.2])
    length = np.array([10, 20, 40])[kind] * random.lognormal(0, 0.1, 400)
    return pd.DataFrame(
        {
            "kind": np.array(["=ant", "[bee]", "$cat$"])[kind],
            "length": length.round(1),
            "weight": (length**2 * random.lognormal(0, 0.05, 400)).round().astype(int),
            "wings": np.where(kind == 1, "yes", "no"),
        }
    )
