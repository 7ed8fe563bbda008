"""Bounded-width graphs over discrete variables: factorized, trees and junction trees."""

from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
from jaxtyping import Int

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
    def subtree_sizes(self) -> Int[np.ndarray, " variables"]:
        """How many variables lie at or below each, in the forest of anchors."""
        top_down = list(self._children[-1])
        for variable in top_down:
            top_down.extend(self._children[variable])
        sizes = np.ones(len(self), int)
        for variable in reversed(top_down):
            sizes[variable] += sizes[self._children[variable]].sum()
        return sizes

    @cached_property
    def leaves_first(self) -> Int[np.ndarray, " variables"]:
        """Every subtree as one run that ends with its top, and the largest before its siblings.

        In this order, only about log2(variables) anchors wait for a child at any time.
        """
        order, pending = [], list(self._children[-1])
        while pending:
            order.append(pending.pop())
            pending += sorted(self._children[order[-1]], key=lambda v: -self.subtree_sizes[v])
        return np.array(order[::-1], np.int32)

    @cached_property
    def _children(self) -> list[list[int]]:
        """The variables that each one anchors, and last the roots."""
        children: list[list[int]] = [[] for _ in range(len(self) + 1)]
        for variable, parents in enumerate(self.parents):
            children[parents[0] if parents else -1].append(variable)
        return children
