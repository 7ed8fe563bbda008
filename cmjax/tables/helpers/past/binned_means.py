"""What the models of format 3 are given, where today's have tracks."""

from collections.abc import Sequence

import numpy as np

from cmjax.data.column_cells import Numbers
from cmjax.tables.helpers.covariates import BinnedCovariate
from cmjax.tables.variables import LEFT, NamedColumns, Variable


def totals(averaged: Sequence[BinnedCovariate], rows: NamedColumns) -> NamedColumns:
    """The sums and counts behind the running means, with these rows added."""
    found = {}
    for each in averaged:
        bins, name = each.bins(rows), each.covariate.name
        for key, cells in ((f"(total of {name})", bins.clip(0)), (f"(count of {name})", bins >= 0)):
            found[key] = rows.get(key, 0.0) + cells
    return found


def mean(name: str, known: NamedColumns) -> Numbers:
    count = known[f"(count of {name})"]
    return np.where(count > 0, known[f"(total of {name})"] / count.clip(1), np.nan)


def room(variable: Variable, known: NamedColumns) -> Numbers:
    return (variable.bounds.inner[1] - variable.seen(known)) / known[LEFT].clip(1)
