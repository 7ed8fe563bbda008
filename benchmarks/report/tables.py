"""The sections of tables.md: synthetic rows from the table model."""

import pandas as pd

from benchmarks import records
from benchmarks.report.common import NOT_RUN, table
from benchmarks.synthesis import OTHER_TABLES, TARGETS

METHODS = {"cmjax": "cmjax", "arf": "ARF", "copula": "Gaussian copula", "tvae": "TVAE"}
# Realism as published, for the tables in the order of `TARGETS`.
QUOTED = {
    "TabPC (quoted)": (0.855, 0.894, 0.860, 0.570, 0.262),
    "TabDiff (quoted)": (0.841, 0.736, 0.773, 0.772, 0.591),
}
_FIGURES = {
    "realism_test": ("Realism against test rows", "{:.3f}"),
    "nearer_train": ("Nearer to training", "{:.3f}"),
    "copies": ("Copies", "{:.3f}"),
    "shape_error": ("Shape error", "{:.1f}%"),
    "trend_error": ("Trend error", "{:.1f}%"),
    "auc": ("AUC", "{:.3f}"),
    "cpu_seconds": ("CPU seconds", "{:.0f}"),
}


def realism() -> str:
    rows = [
        (title, *(_mean(method, name, "realism") for name in TARGETS))
        for method, title in METHODS.items()
    ]
    rows += [(title, *map("{:.3f}".format, figures)) for title, figures in QUOTED.items()]
    return table(("", *TARGETS), rows)


def details() -> str:
    rows = []
    for name in TARGETS:
        chance = {
            "copies": _mean("cmjax", name, "copies_test"),
            "auc": _mean("cmjax", name, "real_auc"),
        }
        rows.append((name, "Real rows", *(chance.get(key, "") for key in _FIGURES)))
        for method, title in METHODS.items():
            if len(_measured(method, name)):
                cells = (_mean(method, name, key, form) for key, (_, form) in _FIGURES.items())
                rows.append(("", title, *cells))
    return table(("Table", "Rows from", *(title for title, _ in _FIGURES.values())), rows)


def costs() -> str:
    found = [records.read(f"synthesis/cmjax.{name}.0") for name in TARGETS]
    rows = [
        ("Rows x columns", *("{:,} x {}".format(*record["shape"]) for record in found)),
        ("Seconds", *(f"{record['seconds']:.0f}" for record in found)),
        ("GB", *(f"{record['gigabytes']:.1f}" for record in found)),
    ]
    return table(("", *TARGETS), rows)


def others() -> str:
    keys = "realism", "realism_test", "nearer_train", "copies", "copies_test"
    rows = [
        (
            name,
            "{:,} x {}".format(*_measured("cmjax", name)["shape"].iloc[0]),
            *(_mean("cmjax", name, key) for key in keys),
        )
        for name in OTHER_TABLES
    ]
    titles = (
        "Realism",
        "Against test rows",
        "Nearer to training",
        "Copies",
        "Copies among test rows",
    )
    return table(("Table", "Rows x columns", *titles), rows)


def _measured(method: str, name: str) -> pd.DataFrame:
    found = pd.DataFrame(records.read_all("synthesis").values())
    return found[(found.method == method) & (found.data == name)]


def _mean(method: str, name: str, key: str, form: str = "{:.3f}") -> str:
    mean = _measured(method, name)[key].mean()
    return NOT_RUN if pd.isna(mean) else form.format(mean)
