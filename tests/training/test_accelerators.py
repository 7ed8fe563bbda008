"""Everything lowers for GPUs and TPUs, with nothing in it that only a CPU can run."""

import re
from types import SimpleNamespace

import flax.linen as nn
import jax
import numpy as np
import optax
import pytest
from jax import ShapeDtypeStruct as Shape
from jax.extend.core import jaxprs_in_params

import cmjax
from cmjax.core.graphs.graph_learning import bands
from cmjax.core.parts import Bernoulli
from cmjax.core.queries.surprises import cell_surprises
from cmjax.core.tools import blocks, cpu
from cmjax.core.tools.lookups import sum_entries
from cmjax.training import committee, drawing
from cmjax.training.drawing import DrawnPoints
from tests.core.test_float64 import every_query
from tests.kinds import KINDS, case
from tests.reference import BLENDS

KEY = jax.random.key(0)
PORTABLE_CALLS = {"Sharding", "mhlo.topk", "mhlo.erf"}


@pytest.fixture(scope="module", autouse=True)
def without_cpu_tuning():
    """Programs that were traced with the tuning must not stand in for those without, or back."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cpu, "in_use", lambda: False)
        with jax.default_matmul_precision("bfloat16"):  # It is part of the key of JAX's caches.
            yield


def assert_portable(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(*arguments)
    assert set(re.findall(r"custom_call @([\w.]+)", exported.mlir_module())) <= PORTABLE_CALLS


# The committee below has a `FullNormal`.
@pytest.mark.parametrize("name", [name for name in KINDS if name != "full-normal"])
def test_queries(name):
    def queries(circuit, x, key):
        return jax.tree.leaves((cmjax.log_likelihood(circuit, x), every_query(circuit, x, key)))

    circuit, x, _ = case(name)
    assert_portable(queries, circuit, x[:6], KEY)


@pytest.mark.parametrize("name", [name for name in KINDS if name not in BLENDS])
def test_training_steps(name):
    (circuit, x, _), optimizer = case(name), optax.adam(0.01)
    decoder = nn.Dense(circuit.structure.outputs)

    def steps(shared, x, key):
        params = decoder.init(key, np.zeros((1, 2)))["params"]
        model = cmjax.Model(circuit.structure, decoder, 2, "normal", params, shared, {})
        state = cmjax.init_state(model, optimizer)
        for objective in (cmjax.Integration(points=4), cmjax.Integration(points=4, top_k=2)):
            state, _ = cmjax.train_step(state, key, x, objective=objective, optimizer=optimizer)
        return jax.tree.leaves(state)

    assert_portable(steps, circuit.shared, x[:6], KEY)


@pytest.fixture(scope="module")
def table():
    """A label that fixes another, a free label, and numbers with a heavy value."""
    random = np.random.default_rng(0)
    city, (a, b) = random.integers(0, 6, 200), random.normal(size=(2, 200))
    x = np.float32(np.c_[city, city % 2, a > b, a.clip(0), b])
    return np.where(random.random(x.shape) < 0.1, np.nan, x), np.array([6, 2, 2, 0, 0])


def test_the_queries_of_a_committee(table):
    circuit = committee.fit_committee(*table, committee.for_filling(*table).resized(2, 2, 1), 0)
    assert len({type(part) for part in circuit.structure.parts}) == 3

    def queries(circuit, x, key):
        return jax.tree.leaves((cell_surprises(circuit, x), every_query(circuit, x, key)))

    assert_portable(queries, circuit, table[0][:6], KEY)


def test_the_binned_trees_step(table):
    (x, support), optimizer = table, optax.adam(0.01)
    model = cmjax.init_model(KEY, cmjax.learn_structure(x, support, bins=16), x, decoder=nn.Dense)

    def step(model, rows, key):
        objective = DrawnPoints(points=4, rows_at_once=6)
        batch = drawing._annotated(objective, model, rows, 0, 0)[:, 0]
        state = cmjax.init_state(model, optimizer)
        state, _ = cmjax.train_step(state, key, batch, objective=objective, optimizer=optimizer)
        return jax.tree.leaves(state)

    assert_portable(step, model, x[:6], KEY)


def sequential_steps(jaxpr):
    """Of nested scans. A loop whose length depends on the data counts once."""
    total = 0
    for equation in jaxpr.eqns:
        inner = max(map(sequential_steps, jaxprs_in_params(equation.params)), default=0)
        is_scan = equation.primitive.name == "scan"
        total += equation.params["length"] * max(inner, 1) if is_scan else inner
    return total


# With blocks of 64 MB and a CPU's caps, they take 62,720 and 4,014,080 steps.
@pytest.mark.parametrize(("dtype", "most"), [("uint8", 3136), ("float32", 200_704)])
def test_a_large_device_scores_binary_digits_in_few_steps(monkeypatch, dtype, most):
    monkeypatch.setenv("CMJAX_DEVICE_GB", "16")
    part = Bernoulli(tuple(range(784)), bands((28, 28, 1), 8, upright=True), tilted=True)
    arrays = Shape((8192,), "f"), Shape((8192, part.outputs), "f")
    shared, latents = ({"logits": Shape((256, 784), "f")},), Shape((8192, 32), "f")
    circuit = cmjax.Circuit(cmjax.Structure((part,)), *arrays, shared, latents)
    traced = jax.make_jaxpr(cmjax.log_likelihood)(circuit, Shape((10_000, 784), dtype))
    assert 784 // 16 <= sequential_steps(traced.jaxpr) <= most


def test_blocks_follow_the_setting_or_else_the_smallest_device(monkeypatch):
    def device(gigabytes):
        return SimpleNamespace(memory_stats=lambda: {"bytes_limit": gigabytes * 10**9})

    monkeypatch.setattr(jax, "local_devices", lambda: [device(32), device(8)])
    monkeypatch.setattr(blocks, "_reported_bytes", blocks._reported_bytes.__wrapped__)
    assert blocks.budget() == 125_000_000
    monkeypatch.setenv("CMJAX_DEVICE_GB", "0.5")
    assert blocks.budget() == 7_812_500
    monkeypatch.setenv("CMJAX_DEVICE_GB", "16GB")
    with pytest.raises(cmjax.CmjaxError, match="CMJAX_DEVICE_GB must be gigabytes"):
        blocks.budget()


@pytest.mark.parametrize("variables", [5, 37])
def test_several_tables_per_step_give_the_same_sums(variables):
    random = np.random.default_rng(0)
    tables, entries = random.normal(size=(variables, 4, 3)), random.integers(-1, 4, (9, variables))
    expected = np.where(entries[..., None] < 0, 0, tables[np.arange(variables), entries]).sum(1)
    found = jax.jit(lambda *both: sum_entries(both[0], lambda table: table, both[1]))(
        entries, tables
    )
    np.testing.assert_allclose(found.T, expected, atol=1e-5)
