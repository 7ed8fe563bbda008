"""Made-up people, whose names are random syllables so that no list knows them."""

import numpy as np
import pandas as pd

SYLLABLES = ["zor", "lem", "qui", "vex", "tav", "gri", "wim", "pas", "nor", "hal", "ku", "fi"]
GERMAN = {
    "patient_id": "Patientennummer",
    "patient_name": "Nachname",
    "born": "Geburtsdatum",
    "zip": "PLZ",
    "sex": "Geschlecht",
    "diagnosis": "Diagnose",
    "income": "Einkommen",
    "visit": "Besuch",
    "day": "Tag",
    "fee": "Betrag",
}
OWN = ["patient_id", "patient_name", "born", "zip", "sex", "diagnosis", "income"]


def words(count, random):
    """All different, and with a capital."""
    chosen = random.choice(len(SYLLABLES) ** 4, count, replace=False)
    digits = np.transpose(np.unravel_index(chosen, [len(SYLLABLES)] * 4))
    return ["".join(SYLLABLES[digit] for digit in own).title() for own in digits]


def names(count, random):
    return [f"{a} {b}" for a, b in zip(words(count, random), words(count, random), strict=True)]


def patients(count, random):
    days = pd.to_timedelta(random.choice(22_000, count, replace=False), "D")
    return pd.DataFrame(
        {
            "patient_id": 100_000 + random.choice(900_000, count, replace=False),
            "patient_name": names(count, random),
            "born": (pd.Timestamp("1940-01-01") + days).strftime("%Y-%m-%d"),
            "zip": 10_000 + random.choice(89_999, count, replace=False),
            "sex": random.choice(["f", "m"], count),
            "diagnosis": random.choice(["asthma", "gout", "migraine"], count),
            "income": random.lognormal(10.6, 0.5, count).round().astype(int),
        }
    )


def visits(count=80, seed=0, fewest=5, most=9):
    """Each patient's rows stand together, and count up."""
    random = np.random.default_rng(seed)
    people = patients(count, random)
    rows = people.loc[people.index.repeat(random.integers(fewest, most + 1, count))]
    waits = pd.Series(random.integers(1, 60, len(rows)), rows.index)
    days = pd.to_timedelta(waits.groupby(level=0).cumsum(), "D")
    return rows.assign(
        visit=rows.groupby(level=0).cumcount() + 1,
        day=(pd.Timestamp("2023-01-01") + days).dt.strftime("%Y-%m-%d"),
        fee=random.lognormal(4, 0.5, len(rows)).round(2),
    ).reset_index(drop=True)
