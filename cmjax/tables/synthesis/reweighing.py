"""Give each drawn row a chance to be kept, so that regressions find the real rows' effects.

A model that predicts well shrinks weak effects, and a tree cannot hold a number that is the sum of
many. Regressions depend only on the second moments of their regressors `f`. Of all ways to choose
rows with the real moments, the chances `sigmoid(f' L f + b)` are the most even. `L` is the minimum
of a convex function, as in logistic regression.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import optimize
from scipy.special import expit, logit

from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.helpers.design import Design, Matrix
from cmjax.tables.synthesis.drawing import DrawnRows
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.variables import Variable, rows_at

Square = Float[np.ndarray, "whitened whitened"]
PerEntity = Float[np.ndarray, " entities"]
View = Callable[[Matrix, Codes], Matrix]

FEWEST_PEOPLE = 200  # The moments of fewer would say too much about each.

_RIDGE = 40  # In people. The real moments have the more weight, the more people there are.
_MOST_CELLS = 2**26  # Drawn rows times regressors.
_MOST_PRODUCTS = 2**29  # Drawn rows times pairs of regressors, in one step of the fit.
_MOST_REAL = 2**17  # Rows.
_NEARLY_ALL = 0.95  # Of the rows. If so many are complete, their moments are those of all.
_STEPS = 100
_LEAST_VARIANCE = 1e-4  # A direction with less is a formula, which a rule keeps.


class Target(NamedTuple):
    """The real rows' moments, as one kind of analysis sees them.

    Attributes:
        whitening: It makes those moments the identity, so that the fit converges fast.
    """

    design: Design
    view: View
    whitening: Float[np.ndarray, "regressors whitened"]

    @classmethod
    def of(cls, design: Design, real: DrawnRows, view: View) -> "Target":
        plain = cls(design, view, np.eye(1 + len(design.regressors)))
        x = plain.regressors(real).astype(float)
        variances, axes = np.linalg.eigh(x.T @ x / len(x))
        varies = variances > _LEAST_VARIANCE
        return plain._replace(whitening=axes[:, varies] / np.sqrt(variances[varies]))

    def regressors(self, table: DrawnRows) -> Matrix:
        """With a constant, and whitened."""
        x = self.design.matrix(table.rows)
        x = np.hstack([np.ones((len(x), 1), x.dtype), x])
        return self.view(x, table.entity) @ self.whitening.astype(x.dtype)


class Tilt(NamedTuple):
    """One matrix `L` for each target."""

    targets: Sequence[Target]
    matrices: Sequence[Square]


def why_not_reweighed(plan: Plan) -> str:
    """Nothing, if it is."""
    entities = plan.entities
    if plan.is_private:
        return "a private model has no real rows to go by"
    if plan.inherited:
        return "this is a child table"
    if entities.are_public:
        return f"each value of {entities.keys[0].name!r} is drawn only once"
    if len(entities.sizes) < FEWEST_PEOPLE:
        counted = f"values of {entities.key.name!r}" if entities.key else "rows"
        return f"that takes {FEWEST_PEOPLE} {counted}"
    return ""


def fit_tilt(plan: Plan, seed: int, pool: DrawnRows, rate: float) -> Tilt:
    """For keeping a share `rate` of the pool. `seed` is that of training."""
    real = _learned_rows(plan, seed)
    variables, most = _variables(plan), _MOST_CELLS // len(pool.entity)
    targets = [Target.of(Design.of(variables, *real, most), real, _all_rows)]
    if plan.histories:
        varying = [each for each in variables if not each.is_own]
        targets.append(Target.of(Design.of(varying, *real, most), real, _within_entities))
    is_complete = ~np.isnan(targets[0].design.matrix(real.rows)).any(1)
    people_complete = len(np.unique(real.entity[is_complete]))
    if is_complete.mean() < _NEARLY_ALL and people_complete >= FEWEST_PEOPLE:
        targets.append(Target.of(targets[0].design, real, _complete_rows))
    pool = _head(pool, _MOST_PRODUCTS // sum(each.whitening.size for each in targets))
    whitened, people = [each.regressors(pool) for each in targets], real.entity[-1] + 1
    return Tilt(targets, _fitted(whitened, pool.entity, rate, _RIDGE / people))


def scores_of(matrices: Sequence[Square], whitened: Sequence[Matrix], entity: Codes) -> PerEntity:
    """The log-odds of keeping each entity: its rows' sum of `f' L f`, over the mean size."""
    of_rows = np.zeros(len(entity))
    for matrix, x in zip(matrices, whitened, strict=True):
        forms = _in_halves(partial(quadratic_forms, matrix.astype(x.dtype)), x)
        of_rows += np.concatenate(forms) - np.trace(matrix)
    return np.bincount(entity, of_rows) * (entity[-1] + 1) / len(entity)


def quadratic_forms(matrix: Square, x: Matrix) -> Float[np.ndarray, " rows"]:
    return np.einsum("ij,ij->i", x @ matrix, x)


def chances_of(scores: PerEntity, sizes: PerEntity, count: int) -> PerEntity:
    """With the constant that keeps `count` rows on average, of entities with these sizes."""
    reach = abs(scores).max() + abs(logit(count / sizes.sum())) + 1
    constant = optimize.brentq(lambda b: expit(scores + b) @ sizes - count, -reach, reach)
    return expit(scores + constant)


def _all_rows(x: Matrix, entity: Codes) -> Matrix:
    """A gap stands at the mean."""
    return np.where(np.isnan(x), 0, x)


def _complete_rows(x: Matrix, entity: Codes) -> Matrix:
    return np.where(np.isnan(x).any(1, keepdims=True), 0, x)


def _within_entities(x: Matrix, entity: Codes) -> Matrix:
    x, sizes = np.nan_to_num(x), np.bincount(entity)
    x -= (np.add.reduceat(x, np.cumsum(sizes) - sizes) / sizes[:, None])[entity]
    return x


def _variables(plan: Plan) -> list[Variable]:
    return [*plan.columns, *plan.admitted.gaps.values()]


def _learned_rows(plan: Plan, seed: int) -> DrawnRows:
    """Those that the model learned, as it saw them. The leak tests need the others unseen."""
    entity, random = plan.entities.of_rows, np.random.default_rng([seed, 2])
    shown = {each.name: each.shown(random) for each in _variables(plan)}
    learned = np.flatnonzero(~plan.entities.held_out(seed))
    shuffled = random.permutation(entity.max() + 1)[entity[learned]]
    rows = rows_at(shown, learned[shuffled.argsort(kind="stable")])
    return _head(DrawnRows(rows, np.unique(np.sort(shuffled), return_inverse=True)[1]), _MOST_REAL)


def _fitted(whitened: Sequence[Matrix], entity: Codes, rate: float, ridge: float) -> list[Square]:
    """The loss's gradient is the kept rows' moments less the real ones, which are the identity."""
    widths, count, entities = [x.shape[1] for x in whitened], rate * len(entity), entity[-1] + 1
    ends = np.cumsum(np.square(widths))

    def matrices_in(parameters: np.ndarray) -> list[Square]:
        flat = np.split(parameters, ends)[:-1]
        return [each.reshape(width, width) for each, width in zip(flat, widths, strict=True)]

    def loss_and_gradient(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        matrices, constant = matrices_in(parameters), parameters[-1]
        odds = scores_of(matrices, whitened, entity) + constant + logit(rate)
        penalty = ridge / 2 * np.square(parameters[:-1]).sum()
        loss = np.logaddexp(0, odds).sum() / (rate * entities) - constant + penalty
        weights = (expit(odds)[entity] / count).astype(np.float32)
        gradients = (
            sum(_in_halves(_second_moments, x, weights))
            - weights.sum() * np.eye(len(matrix))
            + ridge * matrix
            for x, matrix in zip(whitened, matrices, strict=True)
        )
        return loss, np.concatenate([*map(np.ravel, gradients), [weights.sum() - 1]])

    start, limit = np.zeros(ends[-1] + 1), {"maxiter": _STEPS}
    found = optimize.minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=limit)
    return matrices_in(found.x)


def _in_halves(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> list[np.ndarray]:
    """Its results for both halves of the rows, side by side. BLAS's own threads would spin."""
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(function, *(np.array_split(each, 2) for each in arrays)))


def _second_moments(x: Matrix, weights: Float[np.ndarray, " rows"]) -> Square:
    scaled = x * np.sqrt(weights)[:, None]
    return scaled.T @ scaled  # NumPy sees that it is symmetric, and computes only half.


def _head(table: DrawnRows, rows: int) -> DrawnRows:
    return DrawnRows(rows_at(table.rows, slice(rows)), table.entity[:rows])
