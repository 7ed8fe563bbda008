"""One variable's message: its table, summed against all that is known below it.

Boxes add up in log space and are scaled to a peak of one before they meet the table. A shared table
is never copied for a component: its tilt joins the boxes, and its normalizer the message.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cmjax.core.graphs.messages.routes import Routes
from cmjax.core.tools import cpu
from cmjax.core.tools.numerics import EXACT, LOG_ZERO, floored

Tables = Float[Array, "variables contexts states #components"]
Evidence = Float[Array, "variables states rows #components"]
Allowed = Float[Array, "variables states"]  # Soft evidence on gaps, in log space.
States = Int[Array, "rows variables"]  # -1 is a gap.
RowScores = Float[Array, "rows components"]
Marginals = Float[Array, "rows variables states"]
Box = Float[Array, "*parents states rows components"]
Message = Float[Array, "contexts rows components"]
Combine = Callable[[Array, Array], Array]


class Factors(NamedTuple):
    """Log-probabilities of each state in each context.

    With `tilts`, `tables` has no axis of components, and a component's own are
    `log_softmax(tables + tilts)`.
    """

    tables: Tables | Float[Array, "variables contexts states"]
    tilts: Float[Array, "variables states components"] | None = None

    def of(self, components: Int[Array, " chosen"]) -> "Factors":
        if self.tilts is None:
            return Factors(jnp.take(self.tables, components, -1, mode="clip"))
        return Factors(self.tables, jnp.take(self.tilts, components, -1, mode="clip"))

    @property
    def components(self) -> int:
        return (self.tables if self.tilts is None else self.tilts).shape[-1]


class Family(NamedTuple):
    """A variable's table as `probabilities * exp(tilt - normalizer)`."""

    probabilities: Float[Array, "*parents states 1 #components"]
    tilt: Float[Array, "#states 1 #components"]
    normalizer: Float[Array, "#contexts 1 #components"]

    @classmethod
    def of(cls, routes: Routes, own: Factors) -> "Family":
        """From one variable's slice of the factors."""
        table, none = jnp.exp(own.tables), jnp.zeros((1, 1, 1), own.tables.dtype)
        probabilities = table.reshape(*routes.table, 1, -1)
        if own.tilts is None:
            return cls(probabilities, none, none)
        normalizer = log_normalizer(table, jnp.exp(own.tilts))
        return cls(probabilities, own.tilts[:, None], normalizer[:, None])


def evidence_of(allowed: Allowed, states: States) -> Evidence:
    given = states.T[:, None]
    seen = jnp.where(given == jnp.arange(allowed.shape[1])[None, :, None], 0, LOG_ZERO)
    return jnp.where(given < 0, allowed[..., None], seen)[..., None]


def log_normalizer(
    table: Float[Array, "contexts states"], tilt: Float[Array, "states components"]
) -> Float[Array, "contexts components"]:
    """`log Z` from `exp(S)` and `exp(t)`, without forming any component's whole table."""
    return jnp.log(floored(jnp.matmul(table, tilt, precision=EXACT)))


def eliminate(
    routes: Routes,
    family: Family,
    boxes: Sequence[Float[Array, "box rows components"]],
    evidence: Float[Array, "states rows #components"],
    combine: Combine = jnp.add,
) -> tuple[Message, list[Box]]:
    """The message, and the scaled boxes. With `jnp.maximum`, states are maximized out."""
    scaled, peaks = scale(routes, family, boxes, evidence)
    total = contract(family.probabilities, scaled, len(routes.table) - 1, combine)
    message = reduce(jnp.add, peaks, jnp.log(floored(total)))
    return jax.lax.collapse(message, 0, -2) - family.normalizer, scaled


def scale(
    routes: Routes,
    family: Family,
    boxes: Sequence[Float[Array, "box rows components"]],
    evidence: Float[Array, "states rows #components"],
) -> tuple[list[Box], list[Array]]:
    """The boxes with the evidence and the tilt, exponentiated to a peak of one, and their peaks."""
    # Every box gets a share of the evidence, so that none is scaled to a state that is ruled out.
    own = jnp.expand_dims((evidence + family.tilt) / len(boxes), range(len(routes.table) - 1))
    scaled, peaks = [], []
    for box, shape in zip(boxes, routes.boxes, strict=True):
        belief = box.reshape(*shape, *box.shape[1:]) + own
        peaks.append(cpu.maximum(belief, axis=-3))
        scaled.append(jnp.exp(belief - peaks[-1][..., None, :, :]))
    return scaled, peaks


def share_out(
    routes: Routes, family: Family, of_contexts: Message, scaled: list[Box]
) -> tuple[list[Box], Box]:
    """From the posterior of a variable's context to its boxes', and the gradient of its table."""
    table = family.probabilities
    total = floored(contract(table, scaled, len(routes.table) - 1))
    ratio = (of_contexts.reshape(total.shape) / total)[..., None, :, :]
    of_boxes = []
    for own, shape in enumerate(routes.boxes):
        others = [ratio, *scaled[:own], *scaled[own + 1 :]]
        if shape == routes.table:
            of_boxes.append(reduce(jnp.multiply, others, table * scaled[own]))
        else:
            axis = shape.index(1)
            of_boxes.append(scaled[own] * jnp.expand_dims(contract(table, others, axis), axis))
    return of_boxes, reduce(jnp.multiply, scaled, ratio)


def of_states(of_box: Box) -> Float[Array, "states rows components"]:
    return cpu.total(jax.lax.collapse(of_box, 0, -3), axis=0)


def contract(table: Box, others: Sequence[Box], axis: int, combine: Combine = jnp.add) -> Array:
    """Sum the product of a table and arrays that broadcast with it along one axis.

    XLA fuses a sum that is written out term by term into one vector loop, where its reductions
    over a short leading axis are many times slower.
    """
    size, shared = table.shape[axis], table.shape[-1] == 1
    if shared and len(others) == 1 and size >= cpu.FEWEST_FOR_PRODUCT and combine is jnp.add:
        axes = list(range(table.ndim))
        varying = [a for a in axes if a >= table.ndim - 2 or others[0].shape[a] > 1]
        other = others[0].reshape([others[0].shape[a] for a in varying])
        kept = [a for a in axes if a != axis]
        return jnp.einsum(table[..., 0, 0], axes[:-2], other, varying, kept, precision=EXACT)

    def term(index: int) -> Array:
        place = (slice(None),) * axis
        return reduce(jnp.multiply, [a[*place, index % a.shape[axis]] for a in (table, *others)])

    return reduce(combine, map(term, range(size)))
