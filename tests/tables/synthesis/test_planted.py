"""Hide markers wherever a table can hold one, and search every byte that is written for them."""

import base64
import io
import json
import re
import zipfile

import jax
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.comments import Comment

import cmjax
from cmjax.data import read_table, write_table
from cmjax.errors import CmjaxWarning
from cmjax.storage.arrays import read_arrays
from cmjax.storage.folder import read_manifest
from cmjax.tables.synthesis.models import later_stage
from cmjax.tables.synthesis.report import audit, page
from cmjax.tables.synthesis.writing import as_table
from tests.tables import people

pytestmark = pytest.mark.filterwarnings("ignore::cmjax.errors.CmjaxWarning")
FORMATS = ("csv", "xlsx", "parquet")
SHORT = ("--epochs", "1", "--points", "16")


class Planted:
    """A table of 60 people, with all the markers that it or its file was given."""

    def __init__(self, seed, has_entities):
        self.random, self.markers = np.random.default_rng(seed), []
        self.frame = self._frame(people.visits(60, seed, *((5, 8) if has_entities else (1, 1))))

    def word(self):
        self.markers.append("".join(self.random.choice(list("bcdfghjklmnpqrstvwxz"), 9)).title())
        return self.markers[-1]

    def number(self, digits):
        """Its last digit is odd and no 5, so that nothing is ever rounded to it."""
        tens = int(self.random.integers(10 ** (digits - 2), 10 ** (digits - 1)))
        self.markers.append(str(10 * tens + int(self.random.choice([1, 3, 7, 9]))))
        return int(self.markers[-1])

    def _frame(self, visits):
        person, word = visits.patient_id.factorize()[0], self.word

        def for_each(make):
            return np.array([make(n) for n in range(60)], object)[person].tolist()

        def for_a_few(usual, make):
            """Each of the values belongs to at most four people."""
            chosen = self.random.permutation(60)
            for few in np.split(chosen[: self.random.integers(2, 8)], [self.random.integers(1, 4)]):
                usual = usual.mask(np.isin(person, few[:4]), make())
            return usual

        street, family = word().upper(), [word().lower() for _ in range(3)]
        ends = {0: self.number(7), 1: -self.number(7)}  # These are exact in float32.
        frame = pd.DataFrame(
            {
                "Nummer": for_each(lambda n: self.number(9)),
                "Wer": for_each(lambda n: f"{word()} {word()}"),
                "Wo": for_each(lambda n: f"{n + 500} {street} GARDENS"),
                "Konto": for_each(lambda n: f"{family[n % 3]}_{n:03}"),
                "Post": for_each(lambda n: f"{word()}@{family[0]}.org"),
                "Notiz": for_a_few(pd.Series(None, visits.index, object), lambda: f"has {word()}"),
                "Diagnose": for_a_few(visits.diagnosis, word),
                "Art": for_a_few(visits.sex, word).astype("category").cat.add_categories(word()),
                "Saldo": visits.income.mask(person < 2, pd.Series(person).map(ends)).astype(int),
                "Betrag": visits.fee,
            }
        )
        frame.attrs["owner"] = word()
        return frame.set_axis([word() for _ in frame.index])

    def write(self, path):
        getattr(self, f"_write_{path.suffix[1:]}")(path)
        return path

    def _write_csv(self, path):
        header, rows = self.frame.to_csv(index=False).split("\n", 1)
        path.write_text(f"Patients of {self.word()}\n{header}\n{rows}# Made by {self.word()}\n")

    def _write_xlsx(self, path):
        self.frame.to_excel(path, index=False, startrow=2, sheet_name=self.word())
        workbook = openpyxl.load_workbook(path)
        sheet = workbook.active
        sheet["A1"], sheet["A2"], sheet.row_dimensions[1].hidden = self.word(), self.word(), True
        sheet["B3"].comment = Comment(self.word(), self.word())
        sheet["C3"].hyperlink, sheet.oddHeader.left.text = f"mailto:{self.word()}", self.word()
        number_format = f'0.00 "{self.word()}"'
        for cell in sheet["J"][3:]:
            cell.number_format = number_format
        workbook.create_sheet(self.word()).append([self.word()])
        workbook.properties.creator, workbook.properties.title = self.word(), self.word()
        workbook.save(path)

    def _write_parquet(self, path):
        table = pa.Table.from_pandas(self.frame)
        table = table.append_column("Mehr", pa.array([{self.word(): self.word()}] * len(table)))
        fields = [field.with_metadata({self.word(): self.word()}) for field in table.schema]
        schema = pa.schema(fields, table.schema.metadata | {self.word(): self.word()})
        pq.write_table(pa.table(table.columns, schema=schema), path)

    def found_in(self, *contents):
        whole = b"\n".join(map(bytes, contents)).lower()
        spellings = ("utf-8", "utf-16-le")
        return [m for m in self.markers if any(m.lower().encode(s) in whole for s in spellings)]


def unpacked(path):
    """A file's bytes, and all that is compressed or encoded in them."""
    raw = path.read_bytes()
    if path.suffix == ".xlsx":
        archive = zipfile.ZipFile(io.BytesIO(raw))
        return b"\n".join(archive.read(name) for name in archive.namelist())
    if path.suffix == ".parquet":
        table, notes = pq.read_table(path), pq.read_metadata(path).metadata
        cells = repr([table.to_pydict(), *(each.chunks for each in table.columns)])
        return raw + cells.encode() + base64.b64decode(notes[b"ARROW:schema"])
    return raw


def numbers_as_text(arrays, schema):
    """Any of them could be a column's value, counted from that column's origin."""
    values = np.unique(np.concatenate([np.ravel(each).astype(float) for each in arrays]))
    origins = {0.0, *(column.origin for column in schema.columns)}
    return " ".join(f"{value + origin:.0f}" for origin in origins for value in values).encode()


def unpacked_model(path):
    parts = [each.read_bytes() for each in path.rglob("*") if each.is_file()]
    for run in (manifest.parent for manifest in path.rglob("cmjax.json")):
        arrays = read_arrays(run, read_manifest(run)["arrays"])
        parts.append(numbers_as_text(jax.tree.leaves(arrays), cmjax.load_schema(run)))
    return b"\n".join(parts)


def frame_as_text(frame):
    parts = frame.to_dict(), frame.attrs, [getattr(each, "categories", ()) for each in frame.dtypes]
    return json.dumps(parts, default=list, skipkeys=True).encode()


@pytest.mark.parametrize("suffix", FORMATS)
def test_the_search_finds_what_was_planted(tmp_path, suffix):
    planted = Planted(0, has_entities=False)
    of_frame = len(planted.markers)
    assert planted.found_in(frame_as_text(planted.frame)) == planted.markers
    found = planted.found_in(unpacked(planted.write(tmp_path / f"a.{suffix}")))
    assert set(found) > set(planted.markers[of_frame:])


def test_the_search_finds_what_a_plain_model_holds(tmp_path):
    planted = Planted(0, has_entities=False)
    cmjax.train(planted.frame[["Diagnose", "Saldo"]], out=tmp_path, epochs=1, points=16)
    found = planted.found_in(unpacked_model(tmp_path))
    assert {str(planted.frame.Saldo.max()), min(planted.frame.Diagnose)} <= set(found)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("has_entities", [False, True])
@pytest.mark.parametrize("suffix", FORMATS)
def test_no_marker_passes_the_gate(plan_of, draw_untrained, tmp_path, suffix, has_entities, seed):
    """The stand-in models repeat all that they are shown, as the worst real one would."""
    planted = Planted(seed, has_entities)
    plan = plan_of(read_table(planted.write(tmp_path / f"a.{suffix}")), pool_rare=bool(seed % 2))
    drawn = draw_untrained(plan, rows=300)
    made = as_table(plan.release, *drawn, seed)
    outputs = [tmp_path / f"b.{other}" for other in FORMATS]
    for path in outputs:
        write_table(made, path)
    audited = audit.audit(plan, drawn, made, {}, None)
    page.write_report(tmp_path / "b.html", plan, drawn, {}, None, audited)
    datasets = [plan.dataset(stage, seed) for stage in (plan.first, later_stage(plan)) if stage]
    assert len(datasets) == 1 + has_entities
    assert not planted.found_in(
        *map(unpacked, [*outputs, tmp_path / "b.html"]),
        *(repr(each.schema).encode() for each in datasets),
        *(numbers_as_text([each.train, each.valid], each.schema) for each in datasets),
    )


@pytest.mark.parametrize(("suffix", "has_entities"), [("parquet", True), ("xlsx", False)])
def test_no_marker_is_in_anything_that_the_command_writes(cli, tmp_path, suffix, has_entities):
    planted = Planted(0, has_entities)
    real = planted.write(tmp_path / f"{planted.word()}.{suffix}")
    out, report, model = tmp_path / f"b.{suffix}", tmp_path / "b.html", tmp_path / "model"
    cli("synthesize", real, "--out", out, "--report", report, "--save-model", model, *SHORT)
    assert (model / "later-rows").exists() == has_entities
    assert not planted.found_in(unpacked(out), unpacked(report), unpacked_model(model))


def test_no_marker_is_in_the_samples_or_the_schema_of_an_estimator():
    planted = Planted(0, has_entities=True)
    with pytest.warns(CmjaxWarning) as said:
        fitted = cmjax.Synthesizer(epochs=1, points=16).fit(planted.frame)
    messages = " ".join(str(each.message) for each in said)
    assert re.search("told apart by 'Nummer'.*never drawn in 'Diagnose', 'Art'", messages)
    made = fitted.sample(random_state=0)
    assert (fitted.entity_, list(made)) == ("Nummer", list(planted.frame))
    assert not planted.found_in(frame_as_text(made), repr(fitted.schema_).encode())
    assert re.search(r"Saldo +modelled as a number, once for each entity", fitted.plan_)
