import io
import socket

import numpy as np
import pytest
from PIL import Image

from cmjax.data import ReadOptions, load_dataset
from cmjax.errors import CmjaxError

tfds = pytest.importorskip("tensorflow_datasets")

IMAGES = np.random.default_rng(0).integers(0, 256, (10, 6, 5, 3), dtype=np.uint8)


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Fail on any attempt to reach another machine, even one that the library would swallow."""
    attempts = []

    def refuse(*address, **_):
        attempts.append(address)
        raise OSError("the tests are offline")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(tfds.core.utils.gcs_utils, "_is_gcs_disabled", True)
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "default"))
    yield
    assert not attempts


def prepare(folder, set_name, features, splits):
    class Builder(tfds.core.GeneratorBasedBuilder, skip_registration=True):
        name = set_name
        VERSION = tfds.core.Version("1.0.0")

        def _info(self):
            described = tfds.features.FeaturesDict(features)
            return tfds.core.DatasetInfo(builder=self, features=described, disable_shuffling=True)

        def _split_generators(self, _):
            return {split: self._generate_examples(split) for split in splits}

        def _generate_examples(self, split):
            yield from enumerate(splits[split])

    Builder(data_dir=folder, file_format="array_record").download_and_prepare()


def as_png(image):
    """The library needs TensorFlow to encode an array, but takes PNG bytes as they are."""
    file = io.BytesIO()
    Image.fromarray(image).save(file, "png")
    return file.getvalue()


def test_images(tmp_path):
    features = {"image": tfds.features.Image(shape=(6, 5, 3)), "label": np.int64}
    examples = [{"image": as_png(image), "label": 1} for image in IMAGES]
    prepare(tmp_path, "tiny_images", features, {"train": examples, "test": examples[:2]})
    data = load_dataset("tfds:tiny_images", reading=ReadOptions(data_dir=tmp_path))
    assert data.schema.image_shape == (6, 5, 3)
    np.testing.assert_array_equal(data.train, IMAGES[:9].reshape(9, -1))
    np.testing.assert_array_equal(data.test, IMAGES[:2].reshape(2, -1))


def test_a_set_without_images_is_a_table(tmp_path):
    features = {
        "size": tfds.features.Tensor(shape=(2,), dtype=np.float32),
        "pet": tfds.features.ClassLabel(names=["dog", "cat"]),
    }
    examples = [{"size": [0.5, 1.5], "pet": "dog"}, {"size": [2.5, 3.5], "pet": "cat"}]
    prepare(tmp_path, "tiny_table", features, {"train": examples, "validation": examples[:1]})
    data = load_dataset("tfds:tiny_table", reading=ReadOptions(data_dir=tmp_path))
    assert data.schema.names == ("pet", "size/0", "size/1")
    assert data.schema.decode(data.valid).to_numpy().tolist() == [["dog", 0.5, 1.5]]


def test_an_unknown_set(tmp_path):
    with pytest.raises(CmjaxError, match="has no set 'no_such_set'"):
        load_dataset("tfds:no_such_set", reading=ReadOptions(data_dir=tmp_path))
