"""Where each variable's message goes.

A variable collects its children's messages in *boxes*. A child depends on the variable and on all
but one of its parents, so a box can leave that parent out, and be much smaller than the table.
"""

from collections import Counter
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from cmjax.core.graphs.graph import Graph

EMPTY = 0  # The slot that stands for no message.

# Boxes are scaled one by one, so their product could underflow where many children disagree.
_MOST_CHILDREN_APART = 16
_FEWEST_STATES_APART = 8  # With fewer, several boxes are hardly smaller than the table.


class Step(NamedTuple):
    """One variable's turn.

    Attributes:
        inputs: The slots that hold its boxes.
        before: The slot that holds what its siblings have put in the box that it sends to.
        after: The slot for that box with its own message added.
        target: That box's place among all variables' boxes. A root's lies past the last.
        scope: That box's variables, lowest digit first, padded as `Graph.padded_parents` is.
        places: The value of each of its parents' digits in that box.
    """

    variable: Int[Array, ""]
    inputs: Int[Array, " boxes"]
    before: Int[Array, ""]
    after: Int[Array, ""]
    target: Int[Array, ""]
    scope: Int[Array, " digits"]
    places: Int[Array, " width"]


class Routes(NamedTuple):
    """A graph's steps, stacked with the leaves first, and the shapes that they work on.

    Attributes:
        table: A table's shape, with an axis for each parent if boxes need them, and the state last.
        boxes: Each box's shape, which broadcasts to that.
    """

    steps: Step
    slots: int
    table: tuple[int, ...]
    boxes: tuple[tuple[int, ...], ...]

    @property
    def states(self) -> int:
        return self.table[-1]

    @property
    def box_size(self) -> int:
        return int(np.prod(self.boxes[0]))

    @property
    def kept(self) -> int:
        """How many floats the downward pass needs for each row and component."""
        return self.steps.inputs.size * self.box_size

    def projection(self, step: Step) -> Int[Array, " box"] | slice:
        """The variable's context at each entry of the box that it sends to."""
        if len(step.places) == 1:  # In a tree, it is simply the parent's state.
            return slice(None)
        digits = jnp.arange(self.box_size)[:, None] // step.places[None] % self.states
        return (digits * self.states ** np.arange(len(step.places))[None]).sum(1)

    def of_contexts(self, step: Step, of_box: Float[Array, "box ..."]) -> Array:
        """The posterior of the variable's context, from that of the box that it sends to."""
        if isinstance(projection := self.projection(step), slice):
            return of_box
        return jax.ops.segment_sum(of_box, projection, self.states ** len(step.places))


@lru_cache(maxsize=32)
def routes_of(graph: Graph, states: int) -> Routes:
    width, left_out = graph.width, _left_out(graph, states)
    kinds = sorted(set(left_out.values())) or [width]
    digits = width + (kinds == [width])

    # A slot is free again once it has been read, so about log2(variables) of them are in use.
    held: dict[int, int] = {}
    steps = []
    for variable in graph.leaves_first.tolist():
        parents = graph.padded_parents[variable].tolist()
        target, scope = len(graph) * len(kinds), [len(graph)] * digits
        if variable in left_out:
            anchor, kind = parents[0], left_out[variable]
            target = anchor * len(kinds) + kinds.index(kind)
            scope = [anchor, *(p for j, p in enumerate(graph.padded_parents[anchor]) if j != kind)]
        after = next(slot for slot in count(EMPTY + 1) if slot not in held.values())
        inputs = [held.pop(variable * len(kinds) + box, EMPTY) for box in range(len(kinds))]
        places = [states ** (scope.index(p) if p < len(graph) else digits) for p in parents]
        steps.append((variable, inputs, held.get(target, EMPTY), after, target, scope, places))
        held[target] = after

    table = (states,) * (width + 1) if digits == width else (states**width, states)
    boxes = tuple(
        tuple(1 if axis == width - 1 - kind else size for axis, size in enumerate(table))
        for kind in kinds
    )
    stacked = Step._make(np.array(column, np.int32) for column in zip(*steps, strict=True))
    return Routes(stacked, int(stacked.after.max()) + 1, table, boxes)


def _left_out(graph: Graph, states: int) -> dict[int, int]:
    """Which of its anchor's parents each child's box leaves out, or `graph.width` for none."""
    unused = {
        child: [j for j, p in enumerate(graph.padded_parents[parents[0]]) if p not in parents]
        for child, parents in enumerate(graph.parents)
        if parents
    }
    votes = Counter(j for digits in unused.values() for j in digits)
    left_out = {child: max(digits, key=votes.__getitem__) for child, digits in unused.items()}
    children = max(Counter(p for parents in graph.parents for p in parents).values(), default=0)
    apart = states >= _FEWEST_STATES_APART and children <= _MOST_CHILDREN_APART
    if apart or len(set(left_out.values())) == 1:
        return left_out
    return dict.fromkeys(left_out, graph.width)
