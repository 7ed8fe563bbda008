"""Small sets for TensorFlow Datasets to prepare.

The library needs TensorFlow to write TFRecord, so its output in that format is kept in `tfrecord/`.
To renew it, install TensorFlow and run `python -m tests.data.tfds_sets`.
"""

import io
import shutil
import tempfile
from pathlib import Path

import numpy as np
import tensorflow_datasets as tfds
from PIL import Image
from tensorflow_datasets.core.utils import gcs_utils

gcs_utils._is_gcs_disabled = True

TFRECORD = Path(__file__).parent / "tfrecord"
IMAGES = np.random.default_rng(0).integers(0, 256, (10, 6, 5, 3), dtype=np.uint8)
PALETTE_IMAGE = Image.fromarray(IMAGES[0]).quantize(4)


def builder_class(set_name, features, splits, description="", *, registered=False):
    class Builder(tfds.core.GeneratorBasedBuilder, skip_registration=not registered):
        name = set_name
        VERSION = tfds.core.Version("1.0.0")

        def _info(self):
            return tfds.core.DatasetInfo(
                builder=self,
                features=tfds.features.FeaturesDict(features),
                description=description,
                disable_shuffling=True,
            )

        def _split_generators(self, _):
            return {split: self._generate_examples(split) for split in splits}

        def _generate_examples(self, split):
            yield from enumerate(splits[split])

    return Builder


def prepare(builder, folder, file_format="array_record", shards=None):
    config = tfds.download.DownloadConfig(try_download_gcs=False, num_shards=shards)
    builder(data_dir=folder, file_format=file_format).download_and_prepare(download_config=config)


def as_png(image):
    """The library needs TensorFlow to encode an array, but takes PNG bytes as they are."""
    file = io.BytesIO()
    image.save(file, "png")
    return file.getvalue()


def images():
    features = {"image": tfds.features.Image(shape=(6, 5, 3)), "label": np.int64}
    train = [Image.fromarray(image) for image in IMAGES]
    splits = {"train": train, "test": [train[1], train[2].convert("L"), PALETTE_IMAGE]}
    examples = {
        split: [{"image": as_png(image), "label": -1} for image in splits[split]]
        for split in splits
    }
    return builder_class("tiny_images", features, examples)


def table():
    features = {
        "body": {"size": tfds.features.Tensor(shape=(2,), dtype=np.float32), "age": np.int32},
        "pet": tfds.features.ClassLabel(names=["dog", "cat"]),
        "shelter": tfds.features.ClassLabel(num_classes=100),
        "town": tfds.features.Text(),
    }
    rows = [
        {
            "body": {"size": [5.1 + row, -row / 2 - 1], "age": 3 * row - 1},
            "pet": row % 3 - 1,
            "shelter": 2 * (row // 2) - 1,
            "town": ["Graz", "Köln"][row % 2],
        }
        for row in range(60)
    ]
    splits = {"train": rows, "validation": rows[:3]}
    return builder_class("tiny_table", features, splits, "Missing numbers are given as -1.")


def prepare_all(folder, file_format):
    for builder in (images(), table()):
        prepare(builder, folder, file_format, shards=2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        prepare_all(scratch, "tfrecord")
        shutil.rmtree(TFRECORD, ignore_errors=True)
        shutil.copytree(scratch, TFRECORD, ignore=shutil.ignore_patterns("downloads"))
