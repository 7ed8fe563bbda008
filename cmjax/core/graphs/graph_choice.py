"""Choosing among graphs by their score on held-out rows."""

from collections.abc import Iterable
from typing import NamedTuple

from cmjax.core.graphs import graph_learning
from cmjax.core.graphs.graph import Graph
from cmjax.core.graphs.graph_learning import States
from cmjax.core.graphs.pilot import Pilot, fit_pilot, held_out_score
from cmjax.errors import CmjaxError
from cmjax.names import ImageShape, StructureName

LARGEST_TABLE = 4096  # Entries per variable. Columns that would need more take no part in a graph.
_MOST_ONE_HOT_COLUMNS = 20_000  # Mutual information holds the square of this.
_AUTO_WIDEST = 6  # Each further parent multiplies a table's size.
_AUTO_ENTRIES = 2**17  # In all tables together. The cost of a step follows it.
_AUTO_ENTRIES_WITH_GAPS = 2**12  # Message passing visits each for every row and point.
_CLEAR_GAIN = 0.002  # Of the held-out log-likelihood.


class Scored(NamedTuple):
    score: float
    graph: Graph

    def clearly_beats(self, other: "Scored") -> bool:
        return self.score > other.score + _CLEAR_GAIN * abs(other.score)


def choose_graph(
    states: States,
    valid: States,
    count: int,
    kind: StructureName,
    width: int,
    image_shape: ImageShape | None,
) -> Graph:
    """A graph of the given kind, for variables of at most `count` states."""
    variables = states.shape[1]
    if variables * count > _MOST_ONE_HOT_COLUMNS:
        if kind == "auto":
            return Graph.empty(variables)
        raise CmjaxError(
            f"Learning a graph over {variables:,} columns of up to {count} values is too large: "
            f"their product may be {_MOST_ONE_HOT_COLUMNS:,}. Use --structure factorized."
        )
    if kind == "chow-liu":
        return graph_learning.chow_liu(states)

    most_entries = _AUTO_ENTRIES_WITH_GAPS if (states < 0).any() else _AUTO_ENTRIES
    neighbors = graph_learning.informative_neighbors(states)

    def scored(pilot: Pilot, graph: Graph) -> Scored:
        return Scored(held_out_score(pilot, graph, states, valid), graph)

    def best_of(pilot: Pilot, width: int) -> Scored:
        if not image_shape or width <= 2:
            grown = graph_learning.junction_tree(
                states, neighbors, width=width, expected=pilot.expected
            )
            return scored(pilot, grown)
        upright, across = (
            scored(pilot, graph_learning.bands(image_shape, width, upright=up))
            for up in (True, False)
        )
        # The pilot cannot judge a near tie. On digits, bands across then train half a nat better.
        return upright if upright.clearly_beats(across) else across

    def affordable(width: int) -> bool:
        return count ** (width + 1) <= min(LARGEST_TABLE, most_entries // variables)

    def widen(pilot: Pilot) -> Scored:
        best = scored(pilot, Graph.empty(variables))
        for width in filter(affordable, range(1, _AUTO_WIDEST + 1)):
            wider = best_of(pilot, width)
            if not wider.clearly_beats(best):
                break
            best = wider
        return best

    # Where a graph alone explains the data, a mixture only hides its edges.
    mixture, plain = fit_pilot(states, count), fit_pilot(states, count, most_components=1)
    if kind == "junction-tree":
        return _best(best_of(pilot, width) for pilot in (mixture, plain)).graph
    chosen = widen(mixture)
    if affordable(1) and best_of(plain, max(chosen.graph.width, 1)).score > chosen.score:
        chosen = widen(plain)
    return chosen.graph


def _best(candidates: Iterable[Scored]) -> Scored:
    return max(candidates, key=lambda candidate: candidate.score)
