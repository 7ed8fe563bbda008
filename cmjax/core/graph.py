"""Bounded-width graphs over discrete variables: factorized, trees and junction trees."""

from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
from jaxtyping import Bool, Int

from cmjax.errors import CmjaxError


@dataclass(frozen=True)
class Graph:
    """Each variable's parents, which must form a clique.

    The first parent is the variable's *anchor*, and its other parents are parents of the anchor.
    Anchors therefore form a forest, along which all inference runs.
    """

    parents: tuple[tuple[int, ...], ...]

    def __post_init__(self) -> None:
        for variable, parents in enumerate(self.parents):
            if not all(0 <= parent < len(self) for parent in parents):
                raise CmjaxError(
                    f"Variable {variable} has a parent that does not exist: {parents}."
                )
            if parents and not set(parents[1:]) <= set(self.parents[parents[0]]):
                raise CmjaxError(
                    f"The parents {parents} of variable {variable} form no clique: "
                    "all but the first must be parents of the first."
                )
        try:
            TopologicalSorter(dict(enumerate(self.parents))).prepare()
        except CycleError as error:
            raise CmjaxError(f"The variables {error.args[1]} form a cycle.") from error

    def __len__(self) -> int:
        return len(self.parents)

    @classmethod
    def empty(cls, variables: int) -> "Graph":
        return cls(((),) * variables)

    @cached_property
    def width(self) -> int:
        return max(map(len, self.parents))

    @cached_property
    def padded_parents(self) -> Int[np.ndarray, "variables width"]:
        """Parents, padded with one past the last variable: a dummy that is always in state 0."""
        padded = np.full((len(self), self.width), len(self), np.int32)
        for variable, parents in enumerate(self.parents):
            padded[variable, : len(parents)] = parents
        return padded

    @cached_property
    def schedule(self) -> Int[np.ndarray, "variables 3"]:
        """Rows of (variable, slot that holds its messages, slot of its anchor), leaves first.

        Slots are a stack, and the largest subtree goes first and shares its anchor's slot, so that
        about log2(variables) of them are alive at once. Slot 0 collects the roots.
        """
        children: list[list[int]] = [[] for _ in range(len(self) + 1)]
        for variable, parents in enumerate(self.parents):
            children[parents[0] if parents else -1].append(variable)
        top_down = list(children[-1])
        for variable in top_down:
            top_down.extend(children[variable])
        size = [1] * len(self)
        for variable in reversed(top_down):
            size[variable] += sum(size[child] for child in children[variable])

        steps, pending = [], [(root, 1, 0) for root in children[-1]]
        while pending:
            variable, slot, _ = step = pending.pop()
            steps.append(step)
            largest_first = sorted(children[variable], key=lambda child: -size[child])
            pending += [(child, slot + (i > 0), slot) for i, child in enumerate(largest_first)]
        return np.array(steps[::-1], np.int32)

    @property
    def slots(self) -> int:
        return int(self.schedule[:, 1].max()) + 1

    @cached_property
    def live_slots(self) -> Bool[np.ndarray, "variables 2"]:
        """For each step, whether its slot and its anchor's hold messages, rather than leftovers."""
        live: set[int] = set()
        flags = []
        for _, slot, anchor_slot in self.schedule.tolist():
            has_mail = slot in live
            live.discard(slot)
            flags.append((has_mail, anchor_slot in live))
            live.add(anchor_slot)
        return np.array(flags)

    def projections(self, states: int) -> Int[np.ndarray, "variables contexts states"]:
        """The context that each variable sees, for each (context, state) of its anchor.

        A context is a joint state of a variable's parents: parent `j` is its digit `j`.
        """
        context, state = np.indices((states**self.width, states))
        projections = np.zeros((len(self), *context.shape), np.int32)
        for variable, parents in enumerate(self.parents):
            for digit, parent in enumerate(parents):
                if digit == 0:
                    projections[variable] += state
                else:
                    place = states ** self.parents[parents[0]].index(parent)
                    projections[variable] += context // place % states * states**digit
        return projections
