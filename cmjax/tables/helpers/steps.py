"""Transforms that give a column from its value in the entity's row before."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmjax.data import Column, labelled
from cmjax.data.column_cells import Mask, Numbers
from cmjax.rarity import COMMON
from cmjax.tables.conditions import step_of
from cmjax.tables.helpers.order import NEARLY_ALL, Order, are_one_way
from cmjax.tables.helpers.transform import Transform
from cmjax.tables.rules.kinds import LookUp, Relation
from cmjax.tables.variables import NamedColumns, Variable

# A share of ties counts if it is `_OFTEN` and so many times that of chance, or `_MOSTLY` above it.
_OFTEN, _TIMES_CHANCE, _MOSTLY = 0.08, 4, 0.3


@dataclass(frozen=True, eq=False)
class FromRowBefore(Transform):
    """Rows have the earlier value under the name `last`. `lagged` is that of the real ones."""

    value: Variable
    lagged: Numbers

    @property
    def last(self) -> str:
        return f"(last {self.value.name})"

    @property
    def columns(self) -> tuple[Variable, ...]:
        return (self.value,)

    @property
    def real(self) -> NamedColumns:
        return {self.value.name: self.value.real, self.last: self.lagged}

    def applies(self, rows: NamedColumns) -> Mask:
        """A history goes on behind a gap too."""
        return np.ones(len(rows[self.last]), bool)


@dataclass(frozen=True, eq=False)
class Step(FromRowBefore):
    """The helper is the change since the row before. The model does not draw the value itself.

    Attributes:
        waves: All its values, if steps count those. A survey's next wave is then always 1 away.
    """

    waves: Numbers | None = None
    is_binding = True

    def __str__(self) -> str:
        return f"{self.value.name} follows the row before"

    @property
    def helper_column(self) -> Column:
        return Column(f"({self.value.name} {'step' if self.waves is None else 'waves'})", "integer")

    @property
    def gain(self) -> float:
        """Only steps keep a column running one way, so those are worth any loss."""
        steps = self.helper.real
        if are_one_way(steps):
            return np.inf
        # A code that mostly stays has narrow steps too, but not when it does change.
        moves = replace(self.helper, encoded=np.where(steps == 0, np.nan, steps))
        return self.value.entropy - moves.entropy if len(moves.distinct) else 0

    def forward(self, rows: NamedColumns) -> Numbers:
        if self.waves is not None:
            return _place(rows[self.value.name], self.waves) - _place(rows[self.last], self.waves)
        return np.rint((rows[self.value.name] - rows[self.last]) / step_of(self.value.column))

    def inverse(self, target: Variable, rows: NamedColumns) -> Numbers:
        if self.waves is not None:
            wave = _place(rows[self.last], self.waves) + rows[self.helper.name]
            return np.interp(wave, np.arange(len(self.waves)), self.waves, np.nan, np.nan)
        return target.rounded(rows[self.last] + rows[self.helper.name] * step_of(target.column))

    def slope(self, target: Variable, rows: NamedColumns) -> float:
        return step_of(target.column)


@dataclass(frozen=True, eq=False)
class Tie(FromRowBefore):
    """The helper is a flag, which is 1 where the value stays exactly as it was.

    Attributes:
        flagged: The rows that get the flag if they tie. The others tie only by chance.
    """

    flagged: Mask
    is_later: Mask

    def __str__(self) -> str:
        return f"{self.value.name} stays as in the row before"

    @property
    def helper_column(self) -> Column:
        return labelled(f"({self.value.name} stays)", ("0", "1"))

    @property
    def hides_last(self) -> bool:
        """Whether the model must not know the value before, or it would draw that one again."""
        if self.value.column.states:
            return not self.value.is_coarse
        return bool(np.nanmean(self.helper.real) > _MOSTLY)

    def forward(self, rows: NamedColumns) -> Numbers:
        stays = (rows[self.value.name] == rows[self.last]) & self.flagged
        return np.where(self.is_later, stays, np.nan)

    def inverse(self, target: Variable, rows: NamedColumns) -> Numbers:
        return np.where(rows[self.helper.name], rows[self.last], rows[target.name])


def find_steps(
    varying: Sequence[Variable], others: Sequence[Relation], order: Order, *, can_drift: bool
) -> list[Step]:
    """For the columns that run one way or move little, unless the `others` derive them.

    A number that moves both ways is better drawn as a drift, where that can be fitted.
    """
    found: list[Step] = []
    for each in varying:
        if each.measures and each.column.states != 2 and not is_derived(each, others, found):
            step = Step(each, order.lagged(each.real))
            if are_one_way(step.helper.real):
                found.append(_by_waves_if_simpler(step))
            elif not (can_drift and each.measures == "number") and step.is_worthwhile():
                found.append(step)
    return found


def find_ties(
    columns: Sequence[Variable], others: Sequence[Relation], steps: Sequence[Step], order: Order
) -> list[Tie]:
    """For columns of many values that often stay exactly as they were, which bins would blur."""
    free = [each for each in columns if not is_derived(each, others, steps)]
    changes = {each: each.real - order.lagged(each.real) for each in free}
    few_labels = [each for each in free if each.is_coarse and each.column.states]
    found, random = [], np.random.default_rng(0)
    for each in (each for each in free if each not in few_labels):
        known = changes[each][~np.isnan(changes[each])]
        ties = np.mean(known == 0) if len(known) else 0
        by_chance = np.sum((each.counts / each.counts.sum()) ** 2)
        if ties > max(_OFTEN, _TIMES_CHANCE * by_chance) or ties > by_chance + _MOSTLY:
            # Rows without the flag tie by chance too, so only a share of the ties get it.
            rate_of_flag = (ties - by_chance) / (1 - by_chance)
            flagged = random.random(len(order.rows)) < rate_of_flag / ties
            found.append(Tie(each, order.lagged(each.real), flagged, order.is_later))
    leaders = [tie for tie in found if tie.value.column.states]
    for each in few_labels:
        fitting = (tie for tie in leaders if _changes_only_with(changes[each], changes[tie.value]))
        if leader := next(fitting, None):
            found.append(replace(leader, value=each, lagged=order.lagged(each.real), leader=leader))
    return found


def _changes_only_with(changes: Numbers, leading: Numbers) -> bool:
    """As a player's league changes only with the team."""
    beside = leading[abs(changes) > 0]
    return bool(len(beside) >= COMMON and np.mean(beside != 0) > NEARLY_ALL)


def is_derived(column: Variable, relations: Sequence[Relation], steps: Sequence[Step]) -> bool:
    """Whether the column is looked up, computed, or added to one that is drawn by its steps."""
    for relation in (each for each in relations if column in each.targets):
        is_one_way = isinstance(relation, LookUp) or not relation.is_reversible
        if is_one_way and column is relation.targets[0]:
            return True
        if not is_one_way and any(step.value in relation.variables for step in steps):
            return True
    return False


def _by_waves_if_simpler(step: Step) -> Step:
    if len(step.value.showable) < len(step.value.distinct):
        return step
    by_waves = replace(step, waves=step.value.distinct)
    return by_waves if by_waves.helper.entropy < step.helper.entropy else step


def _place(cells: Numbers, waves: Numbers) -> Numbers:
    return np.where(np.isnan(cells), np.nan, waves.searchsorted(cells))
