"""Warn of fills that rest on little."""

from collections.abc import Collection, Iterator, Sequence
from itertools import compress

import numpy as np

from cmjax.data import Schema
from cmjax.data.notices import counted, listing, notify, quoted
from cmjax.tables.filling.filler import Filler
from cmjax.tables.filling.trial import Trial
from cmjax.tables.rules.usual import Exact

_HANDFUL = 10  # Known cells.
_GAPS_PER_KNOWN, _FEWEST_GAPS = 5, 20  # Gaps at random seldom leave a group so bare.
_MOST_GROUPS = 50  # Of one column's labels.
_MOST_NAMED = 5


def warn_of_no_gain(trials: Sequence[Trial]) -> None:
    if names := [each.column.name for each in trials if not each.is_better]:
        notify(
            f"The fills of {listing(names)} do no better than the mean or the commonest label, "
            "as far as hidden cells show. Do not take them for known values. For an analysis, use "
            "--draws."
        )


def warn_of_wild_cells(filler: Filler, x: Exact) -> None:
    if filler.others and filler.others.paths:
        counts = (np.isnan(filler.others.paths.tamed(x)) & ~np.isnan(x)).sum(0)
        if names := [*compress(filler.schema.names, counts)]:
            notify(
                f"Some cells of {listing(names)} lie far beyond all others. They stay, but no gap "
                "is filled from them. If they stand for gaps, name them under --also-missing."
            )


def warn_of_few_known(schema: Schema, x: Exact, filled: Collection[str]) -> None:
    """Where one of the `filled` columns has only a handful of cells, in all rows or in a group."""
    if schema.image_shape:
        return
    found = []
    for index in (index for index, name in enumerate(schema.names) if name in filled):
        bare = max(_bare_groups(schema, x, np.isnan(x[:, index])), default=None)
        if bare:
            gaps, known, where = bare
            name, cells = quoted(schema.names[index]), counted(known, "known cell")
            found.append(f"  {gaps:,} in {name}{where}, from {cells}")
    if found:
        notify("\n".join(["Some fills rest on a handful of known cells:", *found[:_MOST_NAMED]]))


def _bare_groups(schema: Schema, x: Exact, is_gap: np.ndarray) -> Iterator[tuple[int, int, str]]:
    """The gaps and the known cells of each, and which rows those are, in words."""
    gaps, known = int(is_gap.sum()), int((~is_gap).sum())
    if known <= _HANDFUL and gaps > known:
        yield gaps, known, ""
    if known <= _HANDFUL or gaps < _FEWEST_GAPS:
        return
    for column, cells in zip(schema.columns, x.T, strict=False):
        if 0 < column.states <= _MOST_GROUPS:
            groups = np.nan_to_num(cells, nan=column.states).astype(int)
            tally = np.bincount(2 * groups + is_gap, minlength=2 * column.states + 2)
            for state, (known, gaps) in enumerate(tally.reshape(-1, 2)[:-1].tolist()):
                if known <= _HANDFUL and gaps >= max(_GAPS_PER_KNOWN * known, _FEWEST_GAPS):
                    label = column.decode(np.array([state]))[0]
                    yield gaps, known, f" where {column.name} = {label}"
