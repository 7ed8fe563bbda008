"""Draw more rows than are wanted, and keep a balanced sample of them.

Each row has its chance from `reweighing`. The kept rows have less sampling noise than independent
ones, whose noise would add to that of the real rows which the model has learned.
"""

import warnings
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int
from threadpoolctl import threadpool_limits

from cmjax.data.column_cells import Numbers
from cmjax.errors import CmjaxWarning
from cmjax.memory import require_memory
from cmjax.tables.conditions import Conditions
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.helpers.design import Matrix
from cmjax.tables.helpers.order import places_in_runs
from cmjax.tables.synthesis.drawing import DrawnRows, draw
from cmjax.tables.synthesis.models import Models
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.synthesis.reweighing import (
    PerEntity,
    chances_of,
    fit_tilt,
    quadratic_forms,
    scores_of,
    why_not_reweighed,
)
from cmjax.tables.synthesis.series.drawing import draw_series
from cmjax.tables.variables import RowNumbers, rows_at

_SMALL_POOL, _LARGE_POOL = 2**15, 2**19  # Rows.
_MOST_DRAWN_CELLS = 2**23  # More would take longer to draw than the model takes to fit.
_MOST_PAIRED_CELLS = 2**26  # Drawn rows times pairs of columns.
_MOST_PAIRS = 2**13  # Of columns. Each has a table of counts.
_BINS = 48  # Of each column.
_AT_ONCE = 32  # Contests that are decided together. More would all correct the same excess.
_MOST_EXCESS = 2  # Each pair's excess is clipped, so that common pairs do not drown out others.
_OF_MOMENTS = 0.03  # The weight of their excess, beside that of the pairs of cells.


def draw_balanced(
    plan: Plan,
    models: Models,
    count: int,
    given: Conditions,
    seed: int,
    show: Callable[[int], None] = lambda kept: None,
) -> DrawnRows:
    """Exactly `count` rows as from `draw`, with the real effects and less sampling noise."""
    require_memory("A table of", count, "rows", 100 * len(plan.release.columns))
    if plan.calendar and (series := draw_series(plan, plan.calendar, models, count, given, seed)):
        return series
    is_reweighed = not why_not_reweighed(plan)
    if not is_reweighed and (plan.histories or count > _LARGE_POOL // 2):
        return draw(plan, models, count, given, seed, show)
    # A tilt needs a pool that is larger than the real table, however few rows are wanted.
    enough = max(count, min(plan.entities.rows, _SMALL_POOL)) if is_reweighed else count
    size = _pool_size(plan, enough)
    pool = draw(plan, models, size, given, seed, lambda kept: show(kept * count // size))
    sizes = np.bincount(pool.entity)
    scores, regressors = np.zeros(len(sizes)), np.zeros((len(pool.entity), 0), np.float32)
    # The matrices are so narrow that more threads would only wait for each other.
    with threadpool_limits(1):
        if is_reweighed:
            # A tilt for the few real rows that meet some conditions would show those people.
            whole = _unconditional(plan, models, min(size, _LARGE_POOL), seed) if given else pool
            tilt = fit_tilt(plan, models.seed, whole, enough / size)
            whitened = [each.regressors(pool) for each in tilt.targets]
            scores = scores_of(tilt.matrices, whitened, pool.entity)
            regressors = np.hstack(whitened)
        states = np.column_stack([_states(pool.rows[each.name]) for each in plan.columns])
        is_kept = balanced_sample(chances_of(scores, sizes, count), states, regressors, pool.entity)
    kept = np.argsort(-is_kept[pool.entity], kind="stable")[:count]
    entity = np.cumsum(np.diff(pool.entity[kept], prepend=pool.entity[kept[0]]) != 0)
    return DrawnRows(rows_at(pool.rows, kept), entity)


def balanced_sample(
    chances: PerEntity, states: Int[np.ndarray, "rows columns"], regressors: Matrix, entity: Codes
) -> PerEntity:
    """The chances, all but one of them moved to 0 or 1. This is the pivotal method.

    Two entities with like chances contest them: one takes from the other until it has 1, or the
    other 0. The winner is the one whose kind of rows have gained less so far.
    """
    chances, sizes = chances.copy(), np.bincount(entity)
    excess, starts = _Excess(states, regressors), np.cumsum(sizes) - sizes
    while len(undecided := np.flatnonzero((chances > 0) & (chances < 1))) > 1:
        ranked = undecided[chances[undecided].argsort(kind="stable")]
        pairs = ranked[: len(ranked) // 2 * 2].reshape(-1, 2)
        at_once = max(_AT_ONCE // int(sizes.mean()), len(pairs) // 2048, 1)
        for rivals in np.array_split(pairs, -(-len(pairs) // at_once)):
            before, each = chances[rivals], rivals.ravel()
            owner = np.arange(len(each)).repeat(sizes[each])
            rows = starts[each][owner] + places_in_runs(np.diff(owner, prepend=-1) == 0).astype(int)
            stake = float(np.minimum(before, 1 - before).mean())
            gained = np.bincount(owner, excess.of(rows, stake)).reshape(-1, 2)
            total = before.sum(1, keepdims=True)
            wins = gained.argmin(1, keepdims=True) == [0, 1]
            chances[rivals] = np.where(wins, total.clip(max=1), (total - 1).clip(0))
            excess.add(rows, (chances[rivals] - before).ravel()[owner])
    return chances


class _Excess:
    """The chance that each pair of cells has gained so far, and each product of regressors."""

    def __init__(self, states: Int[np.ndarray, "rows columns"], regressors: Matrix) -> None:
        self.states, self.regressors, (rows, columns) = states, regressors, states.shape
        has_pairs = columns * (columns + 1) // 2 <= min(_MOST_PAIRS, _MOST_PAIRED_CELLS // rows)
        self.pairs = np.triu_indices(columns) if has_pairs else np.diag_indices(columns)
        self.of_cells = np.zeros(len(self.pairs[0]) * _BINS**2, np.float32)
        self.of_products = np.zeros((regressors.shape[1],) * 2, np.float32)

    def of(self, rows: RowNumbers, stake: float) -> Numbers:
        """`stake` is about the chance that changes hands in one contest."""
        x, most = self.regressors[rows], _MOST_EXCESS * stake
        of_cells = self.of_cells[self._cells(rows)].clip(-most, most).sum(1)
        return of_cells + _OF_MOMENTS * quadratic_forms(self.of_products, x)

    def add(self, rows: RowNumbers, gains: Float[np.ndarray, " rows"]) -> None:
        x, cells, gains = self.regressors[rows], self._cells(rows), gains.astype(np.float32)
        np.add.at(self.of_cells, cells.ravel(), gains.repeat(cells.shape[1]))
        self.of_products += (x.T * gains) @ x

    def _cells(self, rows: RowNumbers) -> Int[np.ndarray, "rows pairs"]:
        first, second = (self.states[rows][:, columns] for columns in self.pairs)
        return (np.arange(first.shape[1]) * _BINS + first) * _BINS + second


def _pool_size(plan: Plan, count: int) -> int:
    """8 times the rows, or 4 times for histories, which cost more. A small table can have 32."""
    wanted = (4 if plan.histories else 8) * count
    if not (plan.histories or why_not_reweighed(plan)):
        wanted = max(wanted, min(32 * count, _SMALL_POOL))
    return max(min(wanted, _LARGE_POOL, _MOST_DRAWN_CELLS // len(plan.columns)), 2 * count)


def _unconditional(plan: Plan, models: Models, size: int, seed: int) -> DrawnRows:
    with warnings.catch_warnings(action="ignore", category=CmjaxWarning):  # They were given once.
        return draw(plan, models, size, {}, seed)


def _states(cells: Numbers) -> Int[np.ndarray, " rows"]:
    """Each cell's bin, below `_BINS`. Gaps get the last one."""
    known = np.sort(cells[~np.isnan(cells)])
    ends = np.unique(known)
    ends = ends if len(ends) < _BINS - 1 else known[:: len(known) // (_BINS - 2) + 1]
    return np.where(np.isnan(cells), _BINS - 1, ends.searchsorted(cells)).astype(np.int8)
