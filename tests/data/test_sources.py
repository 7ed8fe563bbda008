import gzip
import os
import struct

import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat

from cmjax.data import ReadOptions, load_dataset, load_rows, read_table, write_table
from cmjax.errors import CmjaxError, CmjaxWarning

IMAGES = np.random.default_rng(0).integers(0, 256, (20, 6, 5, 3), dtype=np.uint8)
GRAY = IMAGES[..., 0]


def idx(images):
    return gzip.compress(
        b"\0\0\x08\x03" + struct.pack(">3I", *images.shape) + images.tobytes(), mtime=0
    )


@pytest.mark.parametrize("folder", ["nltcs", "debd/nltcs"])
def test_a_name_is_found_in_the_data_folder(save, tmp_path, monkeypatch, folder):
    for split, text in {"train": "0,1\n1,1\n", "valid": "1,0\n", "test": "0,0\n"}.items():
        save(gzip.compress(text.encode()), f"{folder}/nltcs.{split}.data.gz")
    monkeypatch.setenv("CMJAX_DATA_DIR", str(tmp_path))
    for source in ("nltcs", tmp_path / folder):
        data = load_dataset(source)
        assert data.train.tolist() == [[0, 1], [1, 1]]
        assert (data.valid.tolist(), data.test.tolist()) == ([[1, 0]], [[0, 0]])
        assert load_rows(source, data.schema, split="valid").tolist() == [[1, 0]]


def test_a_faulty_test_split_stops_evaluation_but_not_training(save, tmp_path):
    save("0,1\n1,1\n", "a.train.data")
    save("0,1\n0,7\n", "a.test.data")
    with pytest.warns(CmjaxWarning, match="test split is left out"):
        data = load_dataset(tmp_path)
    assert data.test is None
    with pytest.raises(CmjaxError, match="row 2, column '1'"):
        load_rows(tmp_path, data.schema)


def test_mnist_validates_on_its_last_images(save, tmp_path):
    save(idx(GRAY), "mnist/train-images-idx3-ubyte.gz")
    save(idx(GRAY[:3]), "mnist/t10k-images-idx3-ubyte.gz")
    options = ReadOptions(data_dir=tmp_path)
    data = load_dataset("mnist", reading=options)
    assert data.schema.image_shape == (6, 5, 1)
    np.testing.assert_array_equal(data.valid, GRAY[-2:].reshape(2, 30))
    np.testing.assert_array_equal(data.test, GRAY[:3].reshape(3, 30))
    valid = load_rows("mnist", data.schema, split="valid", reading=options)
    np.testing.assert_array_equal(valid, data.valid)


def test_svhn_keeps_its_images_on_the_last_axis(tmp_path):
    (tmp_path / "svhn").mkdir()
    for split in ("train", "test"):
        variables = {"X": IMAGES.transpose(1, 2, 3, 0), "y": np.ones((20, 1))}
        savemat(tmp_path / "svhn" / f"{split}_32x32.mat", variables)
    data = load_dataset("svhn", reading=ReadOptions(data_dir=tmp_path))
    assert data.schema.image_shape == (6, 5, 3)
    np.testing.assert_array_equal(data.test, IMAGES.reshape(20, -1))


@pytest.mark.parametrize("images", [GRAY, IMAGES])
def test_a_folder_of_pngs_is_read_in_counting_order(tmp_path, images):
    for index, image in enumerate(images):
        Image.fromarray(image).save(tmp_path / f"{index}.png")
    schema = load_dataset(tmp_path).schema
    np.testing.assert_array_equal(load_rows(tmp_path, schema), images.reshape(20, -1))
    Image.fromarray(GRAY[0, :2]).save(tmp_path / "small.png")
    with pytest.raises(CmjaxError, match=r"small\.png is 5 x 2 pixels"):
        load_dataset(tmp_path)


def test_digits():
    data = load_dataset("digits", seed=3)
    assert data.schema.image_shape == (8, 8, 1)
    assert {column.states for column in data.schema.columns} == {17}
    assert [len(data.train), len(data.valid), len(data.test)] == [1257, 180, 360]
    np.testing.assert_array_equal(load_rows("digits", data.schema), data.test)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"", "a.csv", "is empty"),
        (gzip.compress(b"0,1\n" * 999, mtime=0)[:-12], "a.data.gz", "cut short"),
        (gzip.compress(gzip.decompress(idx(GRAY))[:-1], mtime=0), "images.gz", "cut short"),
        (b"\x93NUMPY\x01", "a.npy", "cut short"),
        (b"PK\x03\x04 half", "a.xlsx", "cut short"),
        (b"PAR1\x15 half", "a.parquet", "cut short"),
        (b"MATLAB 5.0 half", "a.mat", "cut short"),
        (b"\xd0\xcf\x11\xe0", "a.xls", "old or password-protected Excel"),
        (bytes(range(256)), "a.bin", "neither text nor"),
    ],
)
def test_unreadable_files(save, content, name, message):
    with pytest.raises(CmjaxError, match=message):
        load_dataset(save(content, name))


def test_sources_that_are_not_there(tmp_path):
    for source, message in [
        ("nltc", "Did you mean nltcs"),
        (tmp_path / "a.csv", "no file or folder"),
        (tmp_path, "neither splits"),
    ]:
        with pytest.raises(CmjaxError, match=message):
            load_dataset(source)


def test_a_tilde_is_the_home_folder_and_a_url_is_refused(save, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delattr("pooch.retrieve")  # A name that is not found must not be downloaded.
    for split in ("train", "valid", "test"):
        save("0,1\n1,1\n", f"nltcs/nltcs.{split}.data")
    table = read_table("~/nltcs/nltcs.train.data")
    write_table(table, "~/copy.data")
    assert len(load_dataset("~/copy.data").train) == 1
    assert len(load_dataset("nltcs", reading=ReadOptions(data_dir="~")).train) == 2
    for call in (
        load_dataset,
        read_table,
        lambda url: write_table(table, url),
        lambda url: load_dataset("nltcs", reading=ReadOptions(data_dir=url)),
    ):
        with pytest.raises(CmjaxError, match="is a URL"):
            call("gs://bucket/rows.csv")


@pytest.mark.skipif("CMJAX_DATA_DIR" not in os.environ, reason="needs the benchmark data")
def test_the_published_files():
    nltcs, mnist = load_dataset("nltcs"), load_dataset("binarized_mnist")
    assert [nltcs.train.shape, nltcs.test.shape] == [(16181, 16), (3236, 16)]
    assert (mnist.train.shape, mnist.schema.image_shape) == ((50000, 784), (28, 28, 1))
    assert {column.kind for column in mnist.schema.columns} == {"binary"}
