"""Drifts and forbidden changes. The models are stand-ins that know nothing of the row before."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cmjax.tables.helpers.past.intervals import Intervals, fit_intervals

PEOPLE, ROWS = 300, 8


def panel(random, people=PEOPLE):
    """Weights wander by 0.5% or 4% a row, as their person is calm or not. 5% move house."""
    person = np.arange(people).repeat(ROWS)
    pace = random.choice([0.005, 0.04], (people, 1))
    walk = (pace * random.normal(size=(people, ROWS))).cumsum(1)
    moves = (random.random((people, ROWS)) < 0.05).cumsum(1)
    return pd.DataFrame(
        {
            "patient_id": person,
            "month": np.tile([0, 1, 3, 6, 12, 18, 24, 36], people),
            "weight": (np.exp(walk + random.normal(4.2, 0.3, (people, 1)))).round(2).ravel(),
            "urban": (moves + random.integers(2, size=(people, 1))).ravel() % 2,
            "hours": np.where(
                random.random(people * ROWS) < 0.4,
                40,
                20 + person % 30 + random.poisson(3, len(person)),
            ),
        }
    )


def tickets(random, count=200):
    def events():
        waits = ["waiting", "assigned"] * random.poisson(1)
        return ["opened", "assigned", *waits, "solved", "closed"]

    rows = [(f"T-{n}", *each) for n in range(count) for each in enumerate(events())]
    frame = pd.DataFrame(rows, columns=["ticket_id", "day", "event"])
    return frame.assign(day=random.integers(1, 9, len(frame)).cumsum())


def changes_in(table):
    ticket = table.groupby("ticket_id").event
    return {*zip(ticket.shift(fill_value="start"), table.event, strict=True)}


def test_histories_move_as_the_real_ones_were_made_to(plan_of, synthesize, random):
    real = panel(random)
    made = synthesize(plan_of(real), rows=1000 * ROWS)
    person = made.patient_id
    steps = np.log(made.weight).groupby(person).diff().abs()
    assert steps.mean() == pytest.approx((0.005 + 0.04) / 2 * np.sqrt(2 / np.pi), rel=0.3)
    # Each kind of person is half of them. With one pace for all, these would be 0.011 and 0.025.
    calm, restless = steps.groupby(person).mean().quantile([0.15, 0.85])
    assert calm < 0.007
    assert restless > 0.028
    assert steps.groupby(person).mean().quantile(0.99) < 0.08  # No pace runs away.
    assert made.urban.groupby(person).diff().abs().mean() == pytest.approx(0.05, abs=0.015)
    assert (made.hours == 40).mean() == pytest.approx((real.hours == 40).mean(), abs=0.04)
    assert made.month.tolist() == real.month[:ROWS].tolist() * 1000


def test_a_drift_holds_no_rare_value(plan_of, random):
    real = panel(random)
    drifts = plan_of(real).histories.later.drifts.fitted
    warp = next(drift.warp for each, drift in drifts.items() if each.name == "weight")
    assert len(warp.edges) <= 2 * len(warp.variable.showable) + 15
    assert real.weight.min() < warp.variable.amounts(warp.inverse(np.array([-9.0])))
    assert not plan_of(panel(random, people=15), entity="patient_id").histories.later.drifts.fitted


@pytest.mark.parametrize("given", ["weight>90", "hours=21|40|52", "urban=1"])
def test_a_drift_meets_a_condition_and_cuts_no_history(plan_of, synthesize, random, given):
    made = synthesize(plan_of(panel(random)), given, rows=100 * ROWS)
    holds = {
        "weight": made.weight > 90,
        "hours": made.hours.isin([21, 40, 52]),
        "urban": made.urban,
    }
    assert all(cells.all() for name, cells in holds.items() if given.startswith(name))
    assert made.patient_id.nunique() == 100
    assert made.weight.nunique() > 400


def test_a_regression_finds_the_truth_behind_coarse_intervals(random):
    x = random.normal(size=(4000, 2))
    scores = (
        1 + 2 * x[:, 0] + np.exp(0.5 * x[:, 1] - 1) * stats.logistic.rvs(size=4000, random_state=0)
    )
    low = np.floor(scores)
    found, _ = fit_intervals(x, Intervals(low, low + 0.5, low + 1), np.arange(4000), free=2)
    assert [*found.center.weights, found.center.constant] == pytest.approx([2, 0, 1], abs=0.05)
    spread = [*found.log_spread.weights, found.log_spread.constant]
    assert spread == pytest.approx([0, 0.5, -1], abs=0.07)


def test_no_ticket_takes_a_step_that_no_real_one_takes(plan_of, synthesize, random):
    real = tickets(random)
    made = synthesize(plan_of(real))
    assert changes_in(made) == changes_in(real)
    # A history ends early if the stand-in misses the next event in all its tries.
    assert (made.groupby("ticket_id").event.last() == "closed").mean() > 0.98


def test_a_condition_overrides_the_forbidden_steps(plan_of, synthesize, random):
    made = synthesize(plan_of(tickets(random)), "event=assigned", rows=300)
    assert set(made.event) == {"assigned"}
    assert made.ticket_id.nunique() < 100


def test_a_change_that_is_only_rare_is_not_forbidden(plan_of, random):
    spell = np.cumsum((random.random(1200) < 0.05) | (np.arange(1200) % 6 == 0))
    trade = np.array(list("ABCDEFGH"))[random.integers(8, size=1201)[spell]]
    real = pd.DataFrame({"patient_id": np.arange(1200) // 6, "trade": trade})
    assert (pd.crosstab(real.trade, real.groupby("patient_id").trade.shift()) == 0).any(axis=None)
    assert not plan_of(real).histories.later.transitions
