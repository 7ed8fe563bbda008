"""Each transform gives its column back, in synthesis and in filling."""

import numpy as np
import pandas as pd
import pytest

from cmjax.data import ReadOptions, load_dataset, table_from
from cmjax.tables.filling.filler import Filler
from cmjax.tables.filling.fitting import with_helpers
from cmjax.tables.filling.other_rows import OtherRows, learn_other_rows
from cmjax.tables.helpers.residuals import find_residuals
from cmjax.tables.rules.usual import variables_of
from cmjax.tables.series.timeline import Timeline
from cmjax.workflow.fitting import fit_for_filling, refit_for_filling


def bills(random, rows=800):
    """The bill is the sum of many options' prices, with a little noise."""
    options = random.integers(2, size=(rows, 10))
    table = pd.DataFrame(np.where(options, "yes", "no")).add_prefix("option ")
    total = 20 + options @ np.arange(5, 15) + random.normal(0, 0.3, rows)
    return table.assign(bill=total.round(2))


def visits(random, people=200):
    rows, person = 4 * people, np.arange(people).repeat(4)
    seconds = 86_400 * random.integers(0, 900, rows) + 60 * random.integers(480, 600, rows)
    came = pd.Series(pd.Timestamp("2022-01-01") + pd.to_timedelta(seconds, "s"))
    weight = random.uniform(40, 120, people)[person] + random.normal(0, 0.3, rows)
    ward = np.eye(3, dtype=int)[random.integers(3, size=rows)]
    return pd.DataFrame(ward, columns=["north", "south", "east"]).assign(
        patient_id=person,
        visit=np.tile(range(4), people),
        came=came,
        went=came + pd.to_timedelta(random.integers(1, 90, rows), "min"),
        weight=weight.round(1),
        dose=random.integers(100, 900, rows // 2).repeat(2),
    )


def test_each_transform_gives_back_the_real_cells(plan_of, random):
    histories = plan_of(visits(random)).histories
    kinds = set()
    for stage in (plan_of(bills(random)).first, histories.first, histories.later):
        for transform in stage.transforms:
            kinds.add(type(transform).__name__)
            rows = transform.real | {transform.helper.name: transform.helper.real}
            for target in transform.targets:
                found = transform.inverse(target, rows)
                assert found[stage.rows] == pytest.approx(target.real[stage.rows])
    assert kinds == {"Difference", "OneHot", "Residual", "Step", "Tie", "TimeOfDay"}


def test_a_transform_of_synthesis_serves_filling_too(random):
    real = bills(random)
    is_gap = np.arange(len(real)) < 200
    table = table_from(real.assign(bill=real.bill.mask(is_gap)))
    fitted = fit_for_filling(table, 8, reading=ReadOptions())
    plain, variables = Filler(fitted.schema, fitted), variables_of(fitted.schema, table)
    residuals = find_residuals(variables, ~is_gap, [])
    helped = with_helpers(plain, table, residuals, refit_for_filling(8))

    def errors(cells):
        return (variables[-1].amounts(cells[:, -1]) - real.bill)[is_gap]

    assert errors(plain.best(plain.prepared(table))).std() > 3
    gappy = helped.prepared(table)
    assert errors(helped.best(gappy)).std() == pytest.approx(0.3, abs=0.08)
    assert helped.uncertainties(gappy)[is_gap, -1].mean() == pytest.approx(0.3, abs=0.08)
    low, high = map(errors, helped.interval(gappy, 0.9))
    assert ((low <= 0) & (high >= 0)).mean() == pytest.approx(0.9, abs=0.07)


def test_what_only_rare_keys_show_is_no_look_up(plan_of, synthesize, random):
    """Rare keys are never drawn, so such a rule would leave no fraud at all."""
    hour = np.r_[np.arange(12).repeat(4), random.integers(12, 24, 900)]
    table = pd.DataFrame({"hour": hour, "fraud": np.where(hour < 12, "yes", "no")})
    assert (synthesize(plan_of(table)).fraud == "yes").mean() == pytest.approx(0.05, abs=0.02)


def test_a_small_panels_constant_column_is_copied(random):
    person = np.arange(10).repeat(2)
    x = np.c_[person, person % 2, random.normal(size=20)]
    schema = load_dataset(pd.DataFrame(x, columns=["person", "arm", "dose"])).schema
    assert learn_other_rows(schema, x, OtherRows("person"), Timeline.as_filed(person))[0].own == [1]
