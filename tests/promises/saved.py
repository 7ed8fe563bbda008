"""Models as releases saved them. Running this module adds those that are not there yet.

Never change or remake one that is committed: it stands for the files that users have.
"""

import json
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pandas as pd
from flax import nnx

import cmjax
from cmjax.front import training
from cmjax.front.cli import main
from cmjax.storage import folder
from examples.poisson_leaves import Counts
from tests.promises import archives, saved_tables

ROOT = archives.unpacked()
SMALL = {"points": 16, "latent_dim": 2, "epochs": 3, "batch_size": 32}
PAPER = {"preset": "paper"}
# Name: the data, and the options of its training.
CASES = {
    "bernoulli-factorized": ("bits", PAPER),
    "bernoulli-chow-liu": ("bits", PAPER | {"structure": "chow-liu"}),
    "bernoulli-tilted-junction-tree": ("bits", {"width": 2, "decoder": "mlp"}),
    "categorical-factorized": ("labels", PAPER | {"prior": "uniform"}),
    "categorical-chow-liu": ("labels", PAPER | {"structure": "chow-liu"}),
    "categorical-tilted-junction-tree": ("labels", {"width": 2, "decoder": "mlp"}),
    "normal-low-rank": ("table", {"rank": 1}),
    "normal-mixed-tree": ("table", {"structure": "chow-liu", "decoder": "mlp"}),
    "pixels-binned": ("pixels", {"width": 1, "decoder": "mlp"}),
    "pixels-normal-conv": ("pixels", PAPER | {"leaf": "normal"}),
    "vae": ("bits", PAPER | {"method": "vae"}),
    "plain-mixture": ("labels", PAPER | {"method": "mixture-em"}),
    "smooth-tree": ("table", {}),
    "smooth-tree-learned-prior": ("orders", {"decoder": "mlp"}),
    "pixels-linear": ("colours", {"leaf": "linear", "decoder": "mlp"}),
    "pixels-pixel-decoder": ("pixels", {"width": 1, "decoder": "pixel"}),
    "pixels-paletted": ("parities", {"width": 1, "decoder": "pixel"}),
    "pixels-two-graphs": ("pixels", {"decoder": "mlp"}),
}
UNFINISHED = "bernoulli-factorized"


def write_data(path):
    random = np.random.default_rng(0)
    chain = random.normal(size=(120, 5)).cumsum(1)
    np.save(path / "bits.npy", (chain > 0).astype(np.uint8))
    np.save(
        path / "pixels.npy", (128 + 40 * chain[:, :4]).clip(0, 255).astype("u1").reshape(-1, 2, 2)
    )
    labels = pd.DataFrame(np.array(["=low", "mid", "häufig"])[np.digitize(chain[:, :4], [-1, 1])])
    labels.add_prefix("answer ").to_csv(path / "labels.csv", index=False)
    table = labels[[0, 1]].set_axis(["first", "second"], axis=1)
    table["size"] = np.exp(chain[:, 2] / 2).round(3)
    table["count"] = (10**9 + 100 * chain[:, 3]).astype(int)
    table["id"] = [f"row-{number}" for number in range(len(table))]
    table.to_csv(path / "table.csv", index=False)
    np.save(
        path / "colours.npy",
        (128 + 20 * chain[:, [0, 1, 2, 1, 2, 3]]).astype("u1").reshape(-1, 2, 1, 3),
    )
    orders = pd.DataFrame({"rate": random.choice([0.2, 0.033333333, 0.001234567], 1200)})
    orders["day"] = np.datetime64("2024-01-01") + random.integers(0, 90, 1200)
    orders["amount"] = 50 * random.poisson(40 * orders.rate + 3)
    orders["paid"] = np.where(orders.amount > 200, "later", "now")
    orders.to_csv(path / "orders.csv", index=False)


def write_parities(path):
    """Each image has only odd or only even values."""
    halves = np.random.default_rng(0).integers(0, 32, (240, 4, 4))
    np.save(path / "parities.npy", (2 * halves + np.arange(240)[:, None, None] % 2).astype("u1"))


def data_file(version, name):
    (path,) = (version / "data").glob(f"{CASES[name][0]}.*")
    return path


def train(version, name, **arguments):
    # A Dataset, since a run would record the path of a file.
    data = cmjax.load_dataset(data_file(version, name))
    return cmjax.train(data, **SMALL, **CASES[name][1], **arguments)


def scores(version, name, model, schema):
    """Of some complete rows, and the same with gaps. A run's latents come from no random stream."""
    x = np.float32(cmjax.load_rows(data_file(version, name), schema)[:4])
    if isinstance(model, cmjax.Run):
        model = model.model
    if isinstance(model, cmjax.Model):
        z = np.float32([[0.1, 0.9], [0.5, 0.2], [0.8, 0.6]])
        model = cmjax.to_circuit(model, cmjax.Points(z, np.log(np.float32([0.5, 0.3, 0.2]))))
    gappy = np.where(np.eye(*x.shape), np.nan, x)
    return cmjax.log_likelihood(model, np.vstack([x, gappy])).tolist()


def add_case(version, name):
    run = train(version, name)
    expected = {"history": run.history[1:], "config": run.config, "names": run.schema.names}
    expected["labels"] = [column.labels for column in run.schema.columns]
    for kind, model in {"run": run, "circuit": cmjax.compile(run, points=16)}.items():
        cmjax.save(version / name / kind, model, schema=run.schema)
        expected[kind] = scores(version, name, model, run.schema)
    (version / name / "expected.json").write_text(json.dumps(expected) + "\n", "utf-8")


def add_unfinished(version):
    whole = training.fit

    def interrupted(*arguments):
        for progress in whole(*arguments):
            yield progress
            if progress.history[-1].epoch == 2:
                raise KeyboardInterrupt

    with patch.object(training, "fit", interrupted), suppress(KeyboardInterrupt):
        train(version, UNFINISHED, out=version / UNFINISHED / "unfinished")


def add_blend(version):
    names = "smooth-tree", "normal-low-rank"
    blend = cmjax.mix([cmjax.load(version / name / "circuit") for name in names], [0.3, 0.7])
    cmjax.save(version / "blend", blend, schema=cmjax.load_schema(version / names[0] / "run"))


def add_committee(version):
    table = pd.read_csv(version / "data" / "orders.csv")
    imputer = cmjax.Imputer(components=4).fit(table)
    cmjax.save(version / "committee", imputer.circuit_, schema=imputer.schema_)
    found = scores(version, "smooth-tree-learned-prior", imputer.circuit_, imputer.schema_)
    (version / "committee.json").write_text(json.dumps(found) + "\n", "utf-8")


def add_private(version):
    """Of made-up customers with two orders each, and with gaps."""
    table = pd.read_csv(version / "data" / "orders.csv")
    table.insert(0, "customer", np.arange(len(table)) // 2)
    table.assign(rate=table.rate.mask(table.paid == "now")).to_csv(
        file := version / "data" / "customers.csv", index=False
    )
    flags = "--epsilon", "30", "--entity", "customer", "--points", "16"
    assert main(["train", str(file), "--out", str(version / "private"), *flags]) == 0
    run = cmjax.load(version / "private")
    found = scores(version, "smooth-tree-learned-prior", cmjax.compile(run), run.schema)
    (version / "private.json").write_text(json.dumps(found) + "\n", "utf-8")


class Decoder(nnx.Module):
    def __init__(self, outputs):
        rngs = nnx.Rngs(0)
        self.norm = nnx.BatchNorm(2, rngs=rngs)
        self.layer = nnx.Linear(2, outputs, rngs=rngs)

    def __call__(self, z):
        return self.layer(self.norm(z))


def add_extended(version):
    """A run with a user's component and NNX decoder."""
    bits = np.load(version / "data" / "bits.npy")
    run = cmjax.train(bits, structure=Counts(5), decoder=Decoder, **SMALL)
    cmjax.save(version / "extended", run)
    found = scores(version, "vae", run, run.schema)
    (version / "extended.json").write_text(json.dumps(found) + "\n", "utf-8")


if __name__ == "__main__":
    version = ROOT / f"format-{folder.FORMAT_VERSION}"
    if not version.exists():
        (version / "data").mkdir(parents=True)
        write_data(version / "data")
        add_unfinished(version)
    if not (version / "data" / "parities.npy").exists():
        write_parities(version / "data")
    for name in CASES:
        if not (version / name / "expected.json").exists():
            add_case(version, name)
    if not (version / "blend").exists():
        add_blend(version)
    if not (version / "committee").exists():
        add_committee(version)
    if not (version / "private").exists():
        add_private(version)
    if not (version / "extended").exists():
        add_extended(version)
    if not (version / "synthesis.json").exists():
        saved_tables.add_drifts(version)
        saved_tables.add_related(version)
        saved_tables.add_scores(version)
    for extra in (*version.rglob(folder.LEARNING_CURVE), *version.rglob(".cmjax.lock")):
        extra.unlink()
    for marker in version.rglob("commit_success.txt"):
        marker.write_bytes(b"")  # Orbax notes the absolute path here, and never reads it.
    archives.append_new_files(version)
