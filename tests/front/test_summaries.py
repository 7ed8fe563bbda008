"""What the table commands say that they did."""

import re

import numpy as np
import pandas as pd
import pytest

from cmjax.front.cli import summaries


@pytest.fixture(autouse=True)
def sales(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.integers(10, 500, (100, 2)), columns=["net", "tax"], dtype=float)
    table["total"] = table.net + table.tax
    table.loc[40, "total"] += 7
    table.loc[[3, 5], "net"] = table.loc[5, "tax"] = np.nan
    table.to_csv("sales.csv", index=False, float_format="%d")
    return table


def test_impute_counts_the_cells_of_each_column_once_however_many_copies_it_draws(cli):
    said = cli("impute", "sales.csv", "--out", "out.csv", "--draws", "2").err
    assert "Filled 3 cells in 2 of 100 rows:\n  2 in 'net'\n  1 in 'tax'\nErrors in" in said
    # Either amount has a deviation of 141, and of 100 given only the total. Every gap in `tax` has
    # one in `net` beside it, but the formula settles half of those in `net`.
    errors = [float(error) for error in re.findall(r"RMSE ([\d.]+)", said)]
    assert errors == pytest.approx([100 / 2**0.5, 100], rel=0.15)
    assert said.endswith("Wrote out-1.csv to out-2.csv.\n")
    assert "net: integer" not in said


def test_outliers_names_the_strangest_row_by_its_line_and_says_why(cli, sales):
    said = cli("outliers", "sales.csv", "--out", "out.csv", "--top", "1", "--verbose").err
    (line,) = (line for line in said.splitlines() if line.startswith("  line "))
    total = int(sales.total[40])
    assert line.startswith("  line 42, ")
    assert f"'total' is {total}, where {total - 7} was expected. That breaks total = " in line
    assert "net: integer" in said


def test_many_columns_are_summed_up():
    counts = summaries.FillCounts(list("abcdefghij"))
    for _ in range(2):
        counts.add(np.tri(10, dtype=bool), too_long=np.zeros((10, 10), bool))
    lines = list(summaries.on_fills(counts))
    assert lines[:2] == ["Filled 110 cells in 20 of 20 rows:", "  20 in 'a'"]
    assert lines[-1] == "  and 6 in 2 other columns"
