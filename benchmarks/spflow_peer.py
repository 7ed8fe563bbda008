"""SPFlow's side of `benchmarks.speed`. It runs in an environment of its own, without cmjax.

Usage: python spflow_peer.py ARRAYS.npz FUNCTION JSON_ARGUMENTS. It prints one JSON object.
"""

import json
import sys
import time
from collections.abc import Mapping
from functools import partial
from importlib.metadata import version
from itertools import pairwise
from timeit import timeit
from typing import Any, NamedTuple

import numpy as np
import torch
from spflow.zoo import cms
from torch.optim.optimizer import register_optimizer_step_post_hook

Arrays = Mapping[str, torch.Tensor]
LEARNERS = {
    "factorized": cms.learn_continuous_mixture_factorized,
    "chow-liu": cms.learn_continuous_mixture_cltree,
}
ROWS = 128


class Step(NamedTuple):
    ended: float
    weights: int


def learn(structure: str, x: torch.Tensor, **options: Any) -> tuple[Any, list[Step]]:
    """The circuit, and each of its training steps as PyTorch's optimizer saw it."""
    steps = []

    def note(optimizer: torch.optim.Optimizer, *_: object) -> None:
        weights = sum(p.numel() for group in optimizer.param_groups for p in group["params"])
        steps.append(Step(time.time(), weights))

    with register_optimizer_step_post_hook(note):
        return LEARNERS[structure](x, leaf="bernoulli", batch_size=ROWS, **options), steps


@torch.no_grad()
def mean_score(circuit: Any, x: torch.Tensor) -> float:
    return float(circuit.log_likelihood(x).mean())


def step(data: Arrays, structure: str, points: int) -> dict[str, float]:
    """The shortest time from one optimizer step to the next, within one epoch."""
    options = {"num_points_train": points, "num_points_eval": 2, "num_epochs": 1}
    _, steps = learn(structure, data["train"], **options)
    seconds = min(after.ended - before.ended for before, after in pairwise(steps))
    return {"ms": 1e3 * seconds, "decoder_weights": steps[0].weights}


def race(data: Arrays, structure: str, points: int, epochs: int) -> dict[str, float]:
    """The clock stops at the last step, so building the circuit and scoring it are free."""
    options = {"num_points_train": points, "num_epochs": epochs, "val_data": data["valid"]}
    circuit, steps = learn(structure, data["train"], **options)
    return {"trained_at": steps[-1].ended, "score": mean_score(circuit, data["test"])}


def scoring(data: Arrays, structure: str, components: int) -> dict[str, float]:
    """Seconds to score the complete rows, and those with gaps, each in one call."""
    x = data["complete"]
    circuit, _ = learn(structure, x[:ROWS], num_points_eval=components, num_epochs=1)
    mean_score(circuit, x[:1])
    return {
        name: timeit(partial(mean_score, circuit, rows), number=1) for name, rows in data.items()
    }


if __name__ == "__main__":
    path, function, arguments = sys.argv[1:]
    arrays = {name: torch.as_tensor(x, dtype=torch.float32) for name, x in np.load(path).items()}
    work: Any = {"step": step, "race": race, "scoring": scoring}[function]
    versions = {name: version(name) for name in ("spflow", "torch")}
    print(json.dumps({**work(arrays, **json.loads(arguments)), "versions": versions}))
