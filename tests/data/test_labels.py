"""Spellings that are plainly one label become one, and those that may be are reported."""

import pandas as pd
import pytest

from cmjax.data import Column, ReadOptions, Schema, load_dataset, load_rows
from cmjax.errors import CmjaxWarning

pytestmark = pytest.mark.filterwarnings("error::cmjax.errors.CmjaxWarning")

WIDE = "".join(chr(ord(letter) + 0xFEE0) for letter in "Graz")


def labels_of(words, **options):
    frame = pd.DataFrame({"word": words * 3})
    return load_dataset(frame, reading=ReadOptions(**options)).schema.columns[0].labels


def test_the_commonest_spelling_stands_for_the_others():
    frame = pd.DataFrame(
        {"city": ["GRAZ", "Graz", "Graz.", WIDE, "Graz", "Bad  Ischl", "Bad Ischl"]}
    )
    with pytest.warns(CmjaxWarning, match=r"'GRAZ', 'Graz\.', .* as 'Graz'.*--categorical"):
        schema = load_dataset(frame).schema
    assert len(schema.columns[0].labels) == 2
    assert schema.columns[0].labels[1] == "Graz"
    assert load_rows(frame, schema).ravel().tolist() == [1, 1, 1, 1, 1, 0, 0]
    assert schema.columns[0].encode_value("graz") == 1


@pytest.mark.parametrize(
    "words",
    [["a", "A"], ["mW", "MW"], ["AABB", "AaBb", "aabb"], ["Zurich", "Zürich"], ["e-mail", "email"]],
)
def test_labels_that_only_look_alike_are_kept_and_reported(words):
    with pytest.warns(CmjaxWarning, match="look alike"):
        assert labels_of(words) == tuple(sorted(words))


def test_signs_and_digits_tell_labels_apart():
    words = ["A", "A+", "A-", "1.5 kg", "15 kg", "<5", ">5", "1-2 days", "12 days", "C", "C#"]
    assert set(labels_of(words)) == set(words)


def test_a_column_named_as_categorical_keeps_its_spellings():
    with pytest.warns(CmjaxWarning, match="look alike"):
        assert labels_of(["GRAZ", "Graz"], categorical="word") == ("GRAZ", "Graz")


def test_a_saved_schema_reads_its_own_labels_and_its_gaps_as_before(save):
    schema = Schema((Column("city", "categorical", ("GRAZ", "Graz", "Graz.", "none")),))
    rows = load_rows(save("city\nGraz.\nGRAZ\nGraz\nnone\nNone\n"), schema)
    assert str(rows.ravel().tolist()) == "[2.0, 0.0, 1.0, 3.0, nan]"
