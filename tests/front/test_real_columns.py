"""What real columns do must survive, in samples and in drawn fills."""

import jax
import numpy as np
import pandas as pd
import pytest

import cmjax
from cmjax.tables import answers

ROWS = 2000


@pytest.fixture(scope="module")
def real():
    random = np.random.default_rng(0)
    city, age = random.integers(0, 150, ROWS), random.integers(18, 66, ROWS)
    return pd.DataFrame(
        {
            "age": age,
            "income": (60 * age + random.normal(0, 300, ROWS)).round(),
            "claim": (random.lognormal(5, 1, ROWS) * (random.random(ROWS) > 0.82)).round(2),
            "price": random.choice([4.99, 9.99, 19.99], ROWS, p=[0.6, 0.3, 0.1]),
            "limit": 50 * random.integers(2, 200, ROWS),
            "fee": 7.25,
            "city": [f"city {number}" for number in city],
            "state": [f"state {number % 70}" for number in city],
        }
    )


@pytest.fixture(scope="module")
def imputer(real):
    gappy = real.mask(np.random.default_rng(1).random(real.shape) < 0.03)
    gappy.loc[0, "income"] = 1e20
    return cmjax.Imputer(points=16, components=64).fit(gappy)


@pytest.fixture(scope="module", params=["samples", "draws"])
def made(request, imputer, real):
    if request.param == "samples":
        drawn = cmjax.sample(imputer.circuit_, jax.random.key(0), ROWS)
        return imputer.schema_.decode(drawn)
    return imputer.draw(real.mask(np.arange(8) != np.zeros((ROWS, 1))), 1, random_state=0)[0]


def test_limits_tiers_steps_and_constants_hold(made, real):
    assert made.age.between(18, 65).all()
    assert made.income.between(real.income.min(), real.income.max()).all()
    assert (made.limit % 50 == 0).all()
    assert set(made.fee) == {7.25}
    rates = made.price.value_counts(normalize=True).to_dict()
    assert rates == pytest.approx(real.price.value_counts(normalize=True).to_dict(), abs=0.04)


def test_heavy_zeros_keep_their_rate_and_the_mean(made, real):
    assert (made.claim == 0).mean() == pytest.approx((real.claim == 0).mean(), abs=0.03)
    assert made.claim.mean() == pytest.approx(real.claim.mean(), rel=0.25)


def test_dependence_is_kept(made, real):
    assert made.age.corr(made.income) == pytest.approx(real.age.corr(real.income), abs=0.06)
    state_of = dict(zip(real.city, real.state, strict=True))
    assert (made.city.map(state_of) != made.state).mean() < 0.01


def test_a_label_that_another_fixes_is_filled_rightly(imputer, real):
    assert (imputer.transform(real.assign(state=None)).state == real.state).mean() >= 0.99


def test_a_wild_cell_leaves_its_row_a_score_and_sane_fills(imputer, real):
    row = real[:1].astype({"age": float}).assign(age=1e20, income=np.nan)
    assert real.income.min() <= imputer.transform(row).income[0] <= real.income.max()
    x = cmjax.load_rows(row, imputer.schema_)
    assert np.isfinite(answers.circuit_scores(imputer.circuit_, x)).all()
