import jax
import numpy as np
import pytest
from scipy import special
from scipy.stats import qmc

import cmjax
from cmjax.core.integration.lattice_search import generating_vector
from cmjax.core.integration.rules import RULES, _from_unit_cube

SLOPES = np.array([0.3, -0.2, 0.25, 0.1])


def errors(rule, count, prior="normal"):
    """Of the integral of exp(slopes . z), whose value is the prior's moment generating function."""
    exact = np.exp(SLOPES @ SLOPES / 2) if prior == "normal" else special.exprel(SLOPES).prod()
    keys = jax.random.split(jax.random.key(0), 24)
    z, log_weights = jax.device_get(jax.jit(jax.vmap(lambda k: rule(k, count, 4, prior)))(keys))
    return np.exp(z.astype(float) @ SLOPES + log_weights).sum(1) - exact


@pytest.mark.parametrize("rule", [cmjax.lattice, cmjax.sobol])
@pytest.mark.parametrize("count", [1000, 1024])
def test_quasi_random_rules_beat_monte_carlo_without_bias(rule, count):
    found = errors(rule, count)
    assert 0 < found.std() < errors(cmjax.monte_carlo, count).std() / 4
    assert abs(found.mean()) < 4 * found.std() / np.sqrt(len(found))


@pytest.mark.parametrize("prior", ["normal", "uniform"])
@pytest.mark.parametrize(("rule", "bound"), [(cmjax.gauss_hermite, 1e-5), (cmjax.trapezoid, 1e-3)])
def test_grids_integrate_a_smooth_function(rule, bound, prior):
    assert np.abs(errors(rule, 9**4, prior)).max() < bound


@pytest.mark.parametrize("name", RULES)
def test_weights_are_normalized(name):
    z, log_weights = RULES[name](jax.random.key(0), 130, 3, "normal")
    assert z.shape == (125 if name in ("gauss-hermite", "trapezoid") else 130, 3)
    assert np.exp(log_weights).sum() == pytest.approx(1, abs=1e-5)


def test_a_grid_too_large_is_refused_with_its_count():
    with pytest.raises(cmjax.CmjaxError, match="65,536 points"):
        cmjax.gauss_hermite(jax.random.key(0), 1024, 16)


def test_the_edges_of_the_cube_give_finite_points():
    assert np.isfinite(_from_unit_cube(np.array([[0.0, 1.0]], np.float32), "normal").z).all()


@pytest.mark.parametrize("rule", [cmjax.lattice, cmjax.sobol])
def test_every_coordinate_is_stratified_at_large_sizes(rule):
    count = 2**17  # Its square overflows int32.
    u = np.sort(np.asarray(rule(jax.random.key(0), count, 5, "uniform").z, float), axis=0)
    assert np.abs(u - (np.arange(count)[:, None] + 0.5) / count).max() < 0.52 / count


@pytest.mark.parametrize(("count", "dim"), [(128, 8), (1024, 16), (1024, 64)])
def test_lattices_are_more_even_than_random_points(count, dim):
    vector = generating_vector(count, dim)
    assert len(set(vector)) == dim
    u = np.arange(count)[:, None] * vector % count / count
    random = np.random.default_rng(0).random(u.shape)
    pairs = [(i, j) for i in range(0, dim, 5) for j in range(i + 1, dim, 7)]
    lattice, plain = (
        [qmc.discrepancy(p[:, pair], method="WD") for pair in pairs] for p in (u, random)
    )
    assert np.mean(lattice) < np.mean(plain) / 4
