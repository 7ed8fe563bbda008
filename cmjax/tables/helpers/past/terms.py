"""The terms of a drift's regression. Each is about as wide as a Normal score, for one penalty."""

from collections.abc import Sequence

import numpy as np

from cmjax.data.column_cells import Numbers
from cmjax.tables.helpers.context import Basis
from cmjax.tables.helpers.past.tracks import Track
from cmjax.tables.variables import NamedColumns

ESSENTIAL = 9  # So many of a variable's own terms come first, and always matter.
_MOST_FLAGS = 20


def own_terms(track: Track, known: NamedColumns) -> list[Numbers]:
    """A variable's past. Its mean and its volatility say more, the longer the history is."""
    last, move, count = track.last_level(known), track.last_move(known), track.count(known)
    pull, newness = track.mean(known) - last, 1 / count.clip(1)
    volatility, last_size = track.volatility(known), np.log(0.3 + abs(move) / track.usual_move)
    centers = [last, pull, move, last * newness, last**2]
    spreads = [newness, 1.0 * (count == 0), volatility, volatility.clip(0)]
    shapes = [last_size / 2, abs(pull), 1.0 * np.isnan(move), last**3 / 6, last.clip(0)]
    return [*centers, *spreads, *shapes, pull * volatility, last * volatility, newness * volatility]


def past_terms(
    tracks: Sequence[Track], bases: Sequence[Basis], known: NamedColumns
) -> list[Numbers]:
    """All that is known before a row is drawn."""
    found = [cells for each in bases for cells in each.features(known).T]
    for each in tracks:
        found.append(each.volatility(known))
        if each.warp:
            move = _scaled(each, each.last_move(known)) / 2
            found += [each.last_level(known), each.mean(known), move]
    return found


def present_terms(track: Track, known: NamedColumns, rows: NamedColumns) -> list[Numbers]:
    """A variable that is settled. A few values get a flag each, so each year has its effect."""
    level, variable = track.level(rows), track.variable
    move = _scaled(track, track.move(track.last_level(known), level))
    flagged = variable.showable if 2 < len(variable.distinct) <= _MOST_FLAGS else ()
    flags = [1.0 * (variable.seen(rows) == each) for each in flagged]
    return [level, move, abs(move), *flags] if track.warp else [abs(move), *flags]


def _scaled(track: Track, moves: Numbers) -> Numbers:
    """A coarse variable moves seldom, and then far."""
    return moves / max(track.usual_move, float(track.variable.is_coarse))
