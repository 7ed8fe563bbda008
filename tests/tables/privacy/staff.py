"""A made-up table with labels, numbers, dates and gaps that depend on each other."""

import numpy as np
import pandas as pd


def staff(rows, seed=0):
    random = np.random.default_rng(seed)
    team = random.choice(3, rows, p=[0.5, 0.3, 0.2])
    hired = pd.Timestamp("2015-01-01") + pd.to_timedelta(random.integers(0, 3000, rows), "D")
    return pd.DataFrame(
        {
            "staff_id": 1000 + random.permutation(rows),
            "team": np.array(["sales", "=ops", "<lab>"])[team],
            "pay": (random.lognormal(7 + team / 2, 0.2)).round(2),
            "bonus": np.where(random.random(rows) < 0.6, 0, 50 * random.integers(2, 40, rows)),
            "hired": hired.strftime("%d.%m.%Y"),
            "remote": (random.random(rows) < 0.2 + 0.3 * team).astype(int),
            "score": np.where(team == 2, np.nan, random.normal(3, 0.5, rows).round(1)),
        }
    )
