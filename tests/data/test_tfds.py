import importlib.util
import shutil
import socket
import warnings

import numpy as np
import pandas as pd
import pytest

from cmjax.data import ReadOptions, load_dataset
from cmjax.errors import CmjaxError, CmjaxWarning

tfds = pytest.importorskip("tensorflow_datasets")
sets = pytest.importorskip("tests.data.tfds_sets")


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Fail on any attempt to reach another machine, even one that the library would swallow."""
    attempts = []

    def refuse(*address, **_):
        attempts.append(address)
        raise OSError("the tests are offline")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "default"))
    yield
    assert not attempts


@pytest.fixture(scope="module", params=["tfrecord", "array_record", "parquet"])
def prepared(request, tmp_path_factory):
    if request.param == "tfrecord":
        return sets.TFRECORD
    folder = tmp_path_factory.mktemp(request.param)
    sets.prepare_all(folder, request.param)
    return folder


def load(name, folder=None, **options):
    return load_dataset(f"tfds:{name}", reading=ReadOptions(data_dir=folder, **options))


def test_images(prepared):
    data = load("tiny_images", prepared)
    assert data.schema.image_shape == (6, 5, 3)
    np.testing.assert_array_equal(data.train, sets.IMAGES[:9].reshape(9, -1))
    plain, grey, from_palette = data.test.reshape(3, -1, 3)
    np.testing.assert_array_equal(plain, sets.IMAGES[1].reshape(-1, 3))
    luma = sets.IMAGES[2].reshape(-1, 3) @ [0.299, 0.587, 0.114]
    np.testing.assert_allclose(grey, np.tile(luma, (3, 1)).T, atol=0.51)
    palette = np.reshape(sets.PALETTE_IMAGE.getpalette(), (-1, 3))
    np.testing.assert_array_equal(from_palette, palette[np.ravel(sets.PALETTE_IMAGE)])


def test_a_set_without_images_is_a_table_with_gaps_for_minus_one(prepared):
    data = load("tiny_table:1.0.0", prepared)
    frame = data.schema.decode(data.valid)
    found = {name: [None if pd.isna(cell) else cell for cell in frame[name]] for name in frame}
    assert found == {
        "body/age": [None, 2, 5],
        "body/size/0": [5.1, 6.1, 7.1],
        "body/size/1": [-1, -1.5, -2],
        "pet": [None, "dog", "cat"],
        "shelter": [None, None, 1],
        "town": ["Graz", "Köln", "Graz"],
    }
    assert data.schema.columns[4].labels == tuple(map(str, range(1, 58, 2)))
    assert len(data.train) == 60


def test_a_minus_one_that_the_set_does_not_explain_stays_with_a_warning(tmp_path):
    rows = [{"age": 7 * row - 1, "vote": row % 3 - 1} for row in range(30)]
    features = {"age": np.int64, "vote": np.int64}
    sets.prepare(sets.builder_class("ages", features, {"train": rows, "dev": rows[:1]}), tmp_path)
    with pytest.warns(CmjaxWarning, match="in 'age' of tfds:ages.* --also-missing=-1"):
        assert not np.isnan(load("ages", tmp_path).valid).any()
    with warnings.catch_warnings():
        warnings.simplefilter("error", CmjaxWarning)
        assert np.isnan(load("ages", tmp_path, also_missing=["-1"]).valid[0, 0])


def test_a_sequence_spreads_over_columns(tmp_path):
    features = {"steps": tfds.features.Sequence({"move": tfds.features.ClassLabel(names="ab")})}
    rows = [{"steps": {"move": list(moves)}} for moves in ("ab", "b", "ba")]
    sets.prepare(sets.builder_class("walks", features, {"train": rows, "val": rows}), tmp_path)
    data = load("walks", tmp_path)
    assert data.schema.names == ("steps/move/0", "steps/move/1")
    np.testing.assert_array_equal(data.valid, [[0, 1], [1, np.nan], [1, 0]])


def test_a_set_is_prepared_on_first_use_and_nothing_is_printed(tmp_path, capsys):
    rows = [{"count": row % 2} for row in range(10)]
    sets.builder_class("fresh", {"count": np.int64}, {"full": rows}, registered=True)
    first = load("fresh")
    assert first.train.sum() + first.valid.sum() == 5
    assert not capsys.readouterr().out
    rows.clear()
    np.testing.assert_array_equal(load("fresh").train, first.train)
    assert (tmp_path / "default/fresh/1.0.0").is_dir()


@pytest.mark.skipif(importlib.util.find_spec("tensorflow") is not None, reason="it is installed")
def test_a_set_that_needs_tensorflow_says_so(capsys):
    features, rows = {"image": tfds.features.Image()}, [{"image": sets.IMAGES[0]}]
    sets.builder_class("arrays", features, {"train": rows}, registered=True)
    with pytest.raises(CmjaxError, match=r"Run: pip install tensorflow$"):
        load("arrays")
    assert not capsys.readouterr().out


@pytest.mark.parametrize("fault", ["changed", "cut short", "emptied"])
def test_a_damaged_record_is_refused(tmp_path, fault):
    shutil.copytree(sets.TFRECORD / "tiny_table", tmp_path / "tiny_table")
    shard = min(tmp_path.rglob("*-train.tfrecord-*"))
    content = shard.read_bytes()
    faults = {"changed": content.replace(b"Graz", b"Gray"), "cut short": content[:-9]}
    shard.write_bytes(faults.get(fault, b""))
    with pytest.raises(CmjaxError, match="is damaged, delete it"):
        load("tiny_table", tmp_path)


def test_an_unknown_set(tmp_path):
    with pytest.raises(CmjaxError, match="has no set 'no_such_set'"):
        load("no_such_set", tmp_path)


def test_the_librarys_tables_are_found_and_a_wrong_config_names_the_right_ones():
    with pytest.raises(CmjaxError, match="Choose from 'white', 'red'"):
        load("wine_quality/green")


def test_a_set_from_a_bucket_is_refused_before_it_is_prepared(tmp_path):
    builder = sets.builder_class("remote", {"count": np.int64}, {"train": []}, registered=True)
    builder.code_path = tmp_path / "remote.py"
    builder.code_path.write_text('URL = "gs://bucket/rows.csv"')
    with pytest.raises(CmjaxError, match="cloud bucket"):
        load("remote")
