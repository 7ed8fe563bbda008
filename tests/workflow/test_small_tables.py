import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

import cmjax
from cmjax.core.learning.factors import fit_factors, with_components
from cmjax.core.queries.host_trees import HostTrees
from cmjax.data import Column, Dataset, Schema
from cmjax.storage import folder
from cmjax.tables.synthesis import sampling
from cmjax.workflow import small_tables, training


def draws(circuit, row, given=(), among=None, count=20_000):
    trees = HostTrees(circuit, list(given), among or {})
    return trees.fill(np.tile(row, (count, 1)), np.random.default_rng(0))


@pytest.fixture(scope="module")
def circuit():
    """A number with gaps and a label, which follow the sum of two given columns."""
    random = np.random.default_rng(0)
    first, second = random.integers(3, size=(2, 900))
    number = 5 * (first + second) + random.integers(10, size=900)
    label = (number // 10 + (random.random(900) < 0.2)) % 3
    x = np.float32([np.where(random.random(900) < 0.1, np.nan, number), label, first, second]).T
    return fit_factors(x[100:], x[:100], np.array([0, 3, 3, 0]), bins=16, given=2, seed=0)


@pytest.mark.parametrize("among", [{}, {0: np.array([11.0, 12.0, 19.0]), 1: np.array([0.0, 2.0])}])
def test_draws_have_the_enumerated_conditional(circuit, among):
    drawn = draws(circuit, [np.nan, np.nan, 2, 1], [2, 3], among)
    grid = np.array([(*cells, 2, 1) for cells in np.ndindex(30, 3)], np.float32)
    masses = np.exp(np.asarray(cmjax.log_likelihood(circuit, grid), float))
    for column, values in among.items():
        masses *= np.isin(grid[:, column], values)
    counts, expected = (drawn[:, None] == grid).all(2).sum(0), len(drawn) * masses / masses.sum()
    assert counts[masses > 0].sum() == len(drawn)
    cell = np.where(expected < 5, 0, np.cumsum(expected >= 5) - 1)  # Rare rows join the first.
    assert chisquare(np.bincount(cell, counts), np.bincount(cell, expected)).pvalue > 1e-3


@pytest.mark.parametrize("components", [None, 500])
def test_a_column_follows_two_given_ones_as_no_tree_can(circuit, components):
    circuit = with_components(circuit, components, seed=1) if components else circuit
    assert circuit.components == (components or 128)
    assert np.exp(circuit.log_weights).sum() == pytest.approx(1, abs=1e-4)
    for given in [(0, 0), (0, 2), (2, 0), (2, 2)]:
        drawn = draws(circuit, [np.nan, np.nan, *given], [2, 3], count=2000)
        # With only one of them as its parent, the number would be off by 5.
        assert drawn[:, 0].mean() == pytest.approx(5 * sum(given) + 4.5, abs=2.5)


def test_held_out_rows_curb_the_factors_that_learned_noise():
    x = np.random.default_rng(0).integers(3, size=(66, 40)).astype(np.float32)
    checked, unchecked = (
        np.linalg.norm(fit_factors(x[6:], valid, np.full(40, 3), bins=16, given=0, seed=0).theta)
        for valid in (x[:6], x[6:])
    )
    assert checked < 0.6 * unchecked


@pytest.mark.parametrize("rows", [1, 2, 4])
def test_a_few_rows_give_draws_in_their_range(rows):
    x = np.float32([[7, 0, np.nan], [9, 0, np.nan], [8, 1, np.nan], [12, 0, np.nan]])[:rows]
    circuit = fit_factors(x, x, np.array([0, 2, 0]), bins=16, given=0, seed=0)
    drawn = draws(circuit, [np.nan] * 3, count=200)
    assert np.isfinite(drawn).all()
    assert x[:, 0].min() <= drawn[:, 0].min() <= drawn[:, 0].max() <= x[:, 0].max()


@pytest.mark.parametrize(
    ("rows", "options", "suits"),
    [
        (50, {"seed": 3, "out": "runs", "progress": "bar", "epochs": None, "hide": 0.0}, True),
        (50, {"epochs": 2}, False),
        (50, {"structure": "factorized"}, False),
        (50, {"resume": True}, False),
        (5000, {}, False),
    ],
)
def test_only_a_small_table_without_options_of_training_goes_without_a_decoder(
    rows, options, suits
):
    x = np.zeros((rows, 1), np.float32)
    assert small_tables.suits(Dataset(Schema((Column("a", "integer"),)), x, x), options) == suits


def test_a_saved_model_draws_as_it_did(tmp_path):
    x = np.random.default_rng(0).integers(40, size=(60, 2)).astype(np.float32)
    schema = Schema((Column("a", "integer"), Column("b", "integer")))
    run = small_tables.train(Dataset(schema, x, x), 0, tmp_path / "model", overwrite=False)
    opened = folder.read(tmp_path / "model")
    assert small_tables.is_small(opened)
    before, after = (draws(each.model, [np.nan] * 2, count=50) for each in (run, opened))
    np.testing.assert_array_equal(before, after)


def test_small_related_tables_need_no_decoder_and_no_compiled_sampler(monkeypatch):
    monkeypatch.delattr(training, "train")
    monkeypatch.delattr(sampling.conditions, "as_query")
    random = np.random.default_rng(0)
    income, owner = random.integers(100, 900, 150), np.arange(150).repeat(3)
    spent = income[owner] // 10 + random.integers(20, size=450)
    tables = {
        "people": pd.DataFrame({"person_id": range(150), "income": income}),
        "orders": pd.DataFrame({"person_id": owner, "spent": spent}),
    }
    made = cmjax.Synthesizer(random_state=0).fit(tables).sample()
    joined = made["orders"].merge(made["people"])
    assert joined["spent"].corr(joined["income"]) > 0.8  # The real one is 0.97.
