"""What `synthesize` and `describe` saved for tables with entities, for `saved.py` to record."""

import json
from tempfile import TemporaryDirectory

import jax
import numpy as np
import pandas as pd

import cmjax
from cmjax.front.cli import main

# Under a format's folder: the runs that `synthesize --save-model` made.
RUNS = (
    "drifts/run",
    "drifts/run/later-rows",
    "related/run/table-1",
    "related/run/table-2",
    "related/run/table-2/later-rows",
)


def add_drifts(version):
    """Of 120 made-up patients, whose weight moves by half a kilo a visit."""
    random = np.random.default_rng(0)
    weights = random.normal(75, 12, (120, 1)) + random.normal(0, 0.5, (120, 5)).cumsum(1)
    visits = {
        "patient_id": np.arange(1001, 1121).repeat(5),
        "month": np.tile([0, 1, 3, 6, 12], 120),
        "sex": random.choice(["female", "male"], 120).repeat(5),
        "weight": weights.round(1).ravel(),
    }
    (version / "drifts").mkdir()
    pd.DataFrame(visits).to_csv(version / "drifts/visits.csv", index=False)
    _save(version / "drifts/visits.csv", "--points", "16")


def add_related(version):
    """Of 150 made-up customers, of whom those in the gold tier place far larger orders."""
    random, shop = np.random.default_rng(0), version / "related/shop"
    customers = pd.DataFrame({"customer_id": np.arange(501, 651)})
    customers["tier"] = random.choice(["basic", "gold"], len(customers))
    customers["age"] = random.integers(18, 80, len(customers))
    buyers = customers.loc[customers.index.repeat(random.integers(1, 7, len(customers)))]
    orders = pd.DataFrame({"order_id": 9001 + np.arange(len(buyers))})
    orders["customer_id"] = buyers.customer_id.to_numpy()
    orders["total"] = random.normal(np.where(buyers.tier == "gold", 200, 50), 10).round(2)
    shop.mkdir(parents=True)
    customers.to_csv(shop / "customers.csv", index=False)
    orders.to_csv(shop / "orders.csv", index=False)
    _save(shop)


def add_scores(version):
    """A run's helper columns are in no file, so the rows to score are its own draws."""
    recorded = {}
    for name in RUNS:
        circuit = circuit_of(version / name)
        rows = cmjax.sample(circuit, jax.random.key(0), 4)
        scores = cmjax.log_likelihood(circuit, rows)
        recorded[name] = {"rows": rows.tolist(), "scores": scores.tolist()}
    (version / "synthesis.json").write_text(json.dumps(recorded) + "\n", "utf-8")


def circuit_of(path):
    """A run's latents come from no random stream."""
    model = cmjax.load(path)
    model = model.model if isinstance(model, cmjax.Run) else model
    if isinstance(model, cmjax.Circuit):
        return model
    z = np.sin(np.arange(3 * model.latent_dim, dtype=np.float32)).reshape(3, -1)
    return cmjax.to_circuit(model, cmjax.Points(z, np.log(np.float32([0.5, 0.3, 0.2]))))


def _save(source, *flags):
    folder = source.parent
    assert main(["describe", str(source), "--out", str(folder / "metadata.toml")]) == 0
    with TemporaryDirectory() as scratch:
        outputs = "--out", f"{scratch}/{source.name}", "--save-model", str(folder / "run")
        assert main(["synthesize", str(source), *outputs, *flags]) == 0
