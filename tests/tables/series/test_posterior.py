import numpy as np
import pytest

from cmjax.tables.series.autoregression import Autoregression, fit_autoregression
from cmjax.tables.series.cycles import find_periods
from cmjax.tables.series.posterior import Posterior

LAGS = np.array([[[0.6, 0.2], [-0.1, 0.5]], [[0.2, 0.0], [0.1, -0.3]]])
MODEL = Autoregression(np.array([0.3, -0.2]), LAGS, np.array([[1.0, 0.6], [0.6, 2.0]]))
SPANS = np.array([[3, 12], [15, 22]])


def dense_normal():
    """The mean and the covariance of all cells, built slot by slot from independent noise."""
    mean, loadings = np.zeros((22, 2)), np.eye(44).reshape(22, 2, 44)
    for slot in (slot for first, end in SPANS for slot in range(first, end)):
        mean[slot] = MODEL.constant + LAGS[0] @ mean[slot - 1] + LAGS[1] @ mean[slot - 2]
        earlier = LAGS[0] @ loadings[slot - 1] + LAGS[1] @ loadings[slot - 2]
        loadings[slot] = np.linalg.cholesky(MODEL.covariance) @ loadings[slot] + earlier
    return mean.ravel(), loadings.reshape(44, 44) @ loadings.reshape(44, 44).T


def conditional(y, known):
    (mean, covariance), k = dense_normal(), known.ravel()
    weights = np.linalg.solve(covariance[k][:, k], covariance[k][:, ~k]).T
    found = mean[~k] + weights @ (y.ravel() - mean)[k]
    return found, covariance[~k][:, ~k] - weights @ covariance[k][:, ~k]


def test_gaps_have_the_conditional_normal(random):
    known = random.random((22, 2)) < 0.6
    known[:3] = known[12:15] = False
    y, posterior = np.where(known, random.normal(size=(22, 2)), 0), Posterior(MODEL, known, SPANS)
    mean, covariance = conditional(y, known)
    assert posterior.mean(y)[~known] == pytest.approx(mean)
    assert posterior.deviations[~known] == pytest.approx(covariance.diagonal() ** 0.5)
    paths = np.array([posterior.noise(random)[~known] for _ in range(4000)])
    assert np.cov(paths.T) == pytest.approx(covariance, abs=0.2)


@pytest.mark.parametrize("cell", [(8, 0), (11, 1), (21, 0)])
def test_a_known_cells_error_is_that_of_hiding_it(random, cell):
    known = np.ones((22, 2), bool)
    known[:3] = known[12:15] = False
    y, posterior = np.where(known, random.normal(size=(22, 2)), 0), Posterior(MODEL, known, SPANS)
    errors, deviations = posterior.errors(posterior.mean(y))
    known[cell] = False
    (mean, covariance), place = conditional(y, known), np.argwhere(~known).tolist().index([*cell])
    assert errors[cell] == pytest.approx(y[cell] - mean[place])
    assert deviations[cell] == pytest.approx(covariance[place, place] ** 0.5)


def test_a_fit_finds_the_autoregression(random):
    y = MODEL.run(random.multivariate_normal([0, 0], MODEL.covariance, (8000, 1)))[:, 0]
    found = fit_autoregression(y, np.ones(y.shape, bool), np.arange(8, 8000))
    assert found.lags == pytest.approx(np.r_[LAGS, np.zeros((6, 2, 2))], abs=0.05)
    assert found.covariance == pytest.approx(MODEL.covariance, abs=0.08)


def test_a_day_and_a_week_are_found_without_a_calendar(random):
    hours = np.arange(24 * 7 * 10)
    walk = random.normal(0, 0.1, len(hours)).cumsum()
    wave = np.sin(hours * np.pi / 12) * np.where(hours // 24 % 7 < 5, 3, 1)
    assert find_periods((walk + wave)[:, None], ()) == [24, 168]
    assert find_periods(walk[:, None], ()) == []
