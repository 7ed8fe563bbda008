"""OpenDP's mechanisms on whole numbers, each with the cost that OpenDP proves for it.

They draw from the operating system's randomness, and take no seed.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from scipy.special import ndtri

from cmjax.errors import CmjaxError

_SAFELY_MORE = 1 + 1e-9  # OpenDP rounds each cost up, so the noise is rounded up further.


class Cost(NamedTuple):
    """Zero-concentrated privacy `rho`, except with a probability of `delta`. Both add up."""

    rho: float
    delta: float = 0.0


class Mechanism(NamedTuple):
    release: Callable[[Any], Any]
    scale: float
    cost: Cost


def gaussian(histograms: int, rho: float) -> Mechanism:
    """A list of counts with noise. One person adds at most 1 to each of so many histograms."""
    dp, distance = opendp(), math.sqrt(histograms) * _SAFELY_MORE
    scale = _scale(distance, rho)
    space = dp.domains.vector_domain(_whole_numbers()), dp.metrics.l2_distance(T="f64")
    found = dp.measurements.make_gaussian(*space, scale)
    return Mechanism(found, scale, Cost(found.map(distance)))


def top(count: int, rho: float) -> Mechanism:
    """The places of the highest scores in a list, roughly. One person moves each by at most 1."""
    dp, scale = opendp(), _scale(math.sqrt(count), rho)
    space = dp.domains.vector_domain(_whole_numbers()), dp.metrics.linf_distance(T="i64")
    measure = dp.measures.zero_concentrated_divergence()
    found = dp.measurements.make_noisy_top_k(*space, measure, count, scale)
    return Mechanism(found, scale, Cost(found.map(1)))


def over_threshold(keys: int, length: int, cost: Cost) -> Mechanism:
    """Those of a dictionary's noisy counts that one person alone could hardly have raised so high.

    One person adds to so many keys, and a vector of at most that Euclidean length.
    """
    dp, scale = opendp(), _scale(length, cost.rho)
    threshold = length + math.ceil(-ndtri(cost.delta / keys) * scale) + 1
    domain = dp.domains.map_domain(_whole_numbers(), _whole_numbers())
    metric = dp.metrics.l02inf_distance(dp.metrics.absolute_distance(T="f64"))
    found = dp.measurements.make_gaussian_threshold(domain, metric, scale, threshold)
    return Mechanism(found, scale, Cost(*found.map((keys, float(length), float(length)))))


def epsilon_of(rho: float, delta: float) -> float:
    """The epsilon that `rho` amounts to at this delta."""
    dp = opendp()
    space = _whole_numbers(), dp.metrics.absolute_distance(T="i64")
    costing_rho = dp.measurements.make_gaussian(*space, (2 * rho) ** -0.5 / _SAFELY_MORE)
    return dp.combinators.make_zCDP_to_approxDP(costing_rho).map(1).epsilon(delta)


@cache
def opendp() -> Any:
    try:
        import opendp.combinators
        import opendp.domains
        import opendp.measurements
        import opendp.measures
        import opendp.metrics
    except ImportError:
        raise CmjaxError(
            "--epsilon takes its noise from OpenDP, which is not installed. "
            "Run: pip install 'cmjax[private]'"
        ) from None
    opendp.mod.enable_features("contrib")
    return opendp


def _whole_numbers() -> Any:
    return opendp().domains.atom_domain(T="i64")


def _scale(distance: float, rho: float) -> float:
    return distance / math.sqrt(2 * rho) * _SAFELY_MORE
