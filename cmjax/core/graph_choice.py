"""Choosing among graphs by their score on held-out rows."""

from cmjax.core import graph_learning
from cmjax.core.graph import Graph
from cmjax.core.graph_learning import States
from cmjax.core.pilot import fit_pilot, held_out_score
from cmjax.errors import CmjaxError
from cmjax.names import StructureName

LARGEST_TABLE = 4096  # Entries per variable. Columns that would need more take no part in a graph.
_MOST_ONE_HOT_COLUMNS = 20_000  # Mutual information holds the square of this.
_AUTO_WIDEST = 6
_AUTO_ENTRIES = 2**17  # In all tables together. The cost of a step follows it.
_WORTH_WIDENING = 0.002  # Of the held-out log-likelihood.


def choose_graph(
    states: States,
    valid: States,
    count: int,
    kind: StructureName,
    width: int,
    image_shape: tuple[int, int, int] | None,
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

    pilot, neighbors = fit_pilot(states, count), graph_learning.informative_neighbors(states)
    expected = pilot.expected

    def best_of(width: int) -> tuple[float, Graph]:
        if image_shape and width > 2:
            graphs = [
                graph_learning.bands(image_shape, width, upright=way) for way in (True, False)
            ]
        else:
            graphs = [
                graph_learning.junction_tree(states, neighbors, width=width, expected=expected)
            ]
        scored = ((held_out_score(pilot, graph, states, valid), graph) for graph in graphs)
        return max(scored, key=lambda pair: pair[0])

    if kind == "junction-tree":
        return best_of(width)[1]
    best = Graph.empty(variables)
    best_score = held_out_score(pilot, best, states, valid)
    for width in range(1, _AUTO_WIDEST + 1):
        table = count ** (width + 1)
        if table > LARGEST_TABLE or (width > 1 and variables * table > _AUTO_ENTRIES):
            break
        score, graph = best_of(width)
        if score <= best_score + _WORTH_WIDENING * abs(best_score):
            break
        best, best_score = graph, score
    return best
