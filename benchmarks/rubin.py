"""Do intervals pooled over drawn fills cover a known regression coefficient?"""

import cyclopts
import jax
import numpy as np
from scipy import special, stats

import cmjax
from benchmarks import records
from cmjax.core.tools.fixed import is_fixed

ROWS, DRAWS, SLOPES = 300, 10, (1.0, -0.5)


def main(*, tables: int = 200) -> None:
    """Simulate so many tables. An interrupted run goes on where it stopped."""
    found = records.read("rubin")["errors"] if records.exists("rubin") else []
    for seed in range(len(found), tables):
        found.append(simulate(seed))
        if len(found) % 20 == 0 or len(found) == tables:
            records.write("rubin", {"rows": ROWS, "draws": DRAWS, "errors": found})
    print("Coverage:", np.mean(np.abs(found) < 1, axis=0), "Mean error:", np.mean(found, axis=0))


def simulate(seed: int) -> list[float]:
    """Each slope's error, in half-widths of its 95% interval.

    A third of the first predictor is missing, more often where the outcome is high, and a fifth of
    the second completely at random.
    """
    random = np.random.default_rng(seed)
    x = random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], ROWS)
    y = x @ SLOPES + random.normal(size=ROWS)
    chances = np.c_[special.expit(y / y.std() - 0.85), np.full(ROWS, 0.2), np.zeros(ROWS)]
    table = np.where(random.random(chances.shape) < chances, np.nan, np.c_[x, y]).round(2)
    imputer = cmjax.Imputer(random_state=seed).fit(table)
    imputer.circuit_ = _with_plain_arrays(imputer.circuit_)
    slopes, variances = np.swapaxes(
        [_regress(one) for one in imputer.draw(table, DRAWS, random_state=seed)], 0, 1
    )
    between = (1 + 1 / DRAWS) * slopes.var(0, ddof=1)
    total = variances.mean(0) + between
    half_widths = stats.t.ppf(0.975, (DRAWS - 1) * (total / between) ** 2) * np.sqrt(total)
    return ((slopes.mean(0) - SLOPES) / half_widths).round(3).tolist()


def _regress(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes by least squares, and their variances."""
    design = np.c_[table[:, :2], np.ones(len(table))]
    slopes, (squares,), *_ = np.linalg.lstsq(design, table[:, 2])
    return slopes[:2], np.diag(np.linalg.inv(design.T @ design))[:2] * squares / (len(table) - 3)


def _with_plain_arrays(circuit: cmjax.Circuit) -> cmjax.Circuit:
    """The same circuit, whose fixed arrays are arguments, so that tables share compiled queries."""
    (shared,) = jax.tree.map(np.asarray, circuit.shared, is_leaf=is_fixed)
    missing = -shared["usual"].shape[2] % 256
    usual = np.pad(shared["usual"], ((0, 0), (0, 0), (0, missing)), "edge")
    return circuit.replace(shared=({**shared, "usual": usual},))


if __name__ == "__main__":
    cyclopts.run(main)
