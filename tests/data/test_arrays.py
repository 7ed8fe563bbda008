import gzip
import tracemalloc

import numpy as np
import pytest

from cmjax.data import ReadOptions, limits, load_dataset, load_rows
from cmjax.errors import CmjaxError, CmjaxWarning

BITS = np.array([[0, 1, 0], [1, 1, 0], [0, 0, 0]])


def test_small_whole_numbers_are_their_own_codes():
    data = load_dataset(np.array([[0, 0, 3], [1, 0, 1]]), valid=np.array([[1, 0, 4]]))
    assert [column.labels for column in data.schema.columns] == [
        ("0", "1"),
        ("0", "1"),
        ("0", "1", "2", "3", "4"),
    ]
    assert data.train.dtype == np.uint8
    assert data.train.tolist() == [[0, 0, 3], [1, 0, 1]]


def test_other_arrays_are_described_column_by_column():
    rows = np.array([[0, 150, 0.5], [1, np.nan, -1.25], [1, 7, 2]])
    data = load_dataset(rows, valid=rows)
    assert [column.kind for column in data.schema.columns] == ["binary", "integer", "continuous"]
    np.testing.assert_array_equal(data.train, rows.astype(np.float32), strict=True)


def test_overrides_and_markers_apply_to_arrays():
    rows = np.array([[1, 10, 3], [2, 30, -999], [2, 10, 5]])
    options = ReadOptions(exclude=("0",), categorical=("1",), also_missing=("-999",))
    data = load_dataset(rows, valid=rows, reading=options)
    np.testing.assert_array_equal(data.train, [[0, 3], [1, np.nan], [0, 5]])
    np.testing.assert_array_equal(load_rows(rows, data.schema), data.train)


def test_the_seed_chooses_a_tenth_for_validation():
    rows = np.arange(200.0)[:, None] + 0.5
    first, again, other = (load_dataset(rows, seed=seed) for seed in (1, 1, 2))
    assert len(first.valid) == 20
    assert sorted([*first.train, *first.valid]) == list(rows)
    assert first.valid.tolist() == again.valid.tolist() != other.valid.tolist()


@pytest.mark.parametrize("count", [1, 2, 3])
def test_tiny_inputs_give_both_splits(save, count):
    data = load_dataset(save("1\n" * count, "one.data"))
    assert data.train.tolist() == [[1]] * max(1, count - 1)
    assert data.valid.tolist() == [[1]]


@pytest.mark.parametrize(
    "content",
    [
        b"0,1,0\n1,1,0\n0,0,0\n",
        b"0 1 0\r\n1 1 0\r\n0 0 0",
        b"0, 1, 0\n\n1, 1, 0\n0, 0, 0\n",
        b"0.0e+00 1.0e+00 0\n 1  1  0\n0 0 0\n",
        b"0,1,2\n0,1,0\n1,1,0\n0,0,0\n",
        gzip.compress(b"0;1;0\n1;1;0\n0;0;0\n\n", mtime=0),
    ],
)
def test_text_of_bits(save, content):
    path = save(content, "bits.data")
    data = load_dataset(path, valid=path)
    np.testing.assert_array_equal(data.train, BITS.astype(np.uint8), strict=True)


def test_numpy_files(tmp_path, save):
    np.save(tmp_path / "a.npy", BITS.astype(bool))
    np.savez(tmp_path / "b.npz", x_train=BITS, y_train=[1, 2, 3], x_test=BITS[:1])
    np.savez(tmp_path / "c.npz", first=BITS, second=BITS[:2])
    packed = save(gzip.compress((tmp_path / "a.npy").read_bytes()), "a.npy.gz")
    data = load_dataset(tmp_path / "b.npz")
    assert data.test.tolist() == [[0, 1, 0]]
    assert load_rows(packed, data.schema).tolist() == BITS.tolist()
    with pytest.raises(CmjaxError, match=r"'first', 'second'\. Choose one with --sheet"):
        load_dataset(tmp_path / "c.npz")
    assert len(load_rows(tmp_path / "c.npz", data.schema, reading=ReadOptions(sheet="second"))) == 2


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}]), allow_pickle=True)
    with pytest.raises(CmjaxError, match="Python objects"):
        load_dataset(tmp_path / "a.npy")


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8])
def test_a_large_file_stays_on_disk(tmp_path, monkeypatch, dtype):
    monkeypatch.setattr(limits, "LARGE_ARRAY_BYTES", 2**16)
    monkeypatch.setattr(limits, "BLOCK_CELLS", 2**13)
    rows = (np.random.default_rng(0).random((400_000, 8)) * 2).astype(dtype)
    np.save(tmp_path / "large.npy", rows)
    tracemalloc.start()
    data = load_dataset(tmp_path / "large.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert isinstance(data.train, np.memmap)
    assert peak < rows.nbytes / 2
    assert len(data.valid) == 10_000
    np.testing.assert_array_equal(np.vstack([data.train, data.valid]), rows.astype(np.float32))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[0, 1, 0], [0, 2, 0]], "row 2, column '1': the model cannot take 2, only '0', '1'"),
        ([[0, 1, 0.5]], "row 1, column '2'"),
        ([[0, 1]], "2 columns, but the model was trained on 3"),
        ([[0, np.inf, 0]], "row 1, column '1': the model cannot take inf"),
        ([[0, 1, 0], [1]], "differ in length"),
        (np.zeros((0, 3)), "at least one"),
        (np.zeros((1, 50_001)), "limit is 50,000"),
    ],
)
def test_rows_that_do_not_fit(rows, message):
    with pytest.raises(CmjaxError, match=message):
        load_rows(rows, load_dataset(BITS).schema)


def test_images_are_flattened_by_height_width_and_channel():
    images = np.arange(2 * 5 * 6 * 3).reshape(2, 5, 6, 3)
    data = load_dataset(images, valid=images)
    assert data.schema.image_shape == (5, 6, 3)
    assert {column.kind for column in data.schema.columns} == {"pixel"}
    assert data.train.ravel().tolist() == list(range(180))
    np.testing.assert_array_equal(load_rows(images.transpose(0, 3, 1, 2), data.schema), data.train)
    with pytest.warns(CmjaxWarning, match="scaled"):
        np.testing.assert_array_equal(load_rows(images / 255, data.schema), data.train)
    with pytest.raises(CmjaxError, match=r"shape \(6, 5, 3\)"):
        load_rows(images.transpose(0, 2, 1, 3), data.schema)
