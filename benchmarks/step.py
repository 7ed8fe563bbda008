"""Time a training step on 128 rows and 1,024 points, inside the real training loop."""

from dataclasses import replace
from itertools import product

import jax

import cmjax
from benchmarks import records
from benchmarks.timing import best_seconds, matrix_product_gflops
from cmjax.training.assembly import Task, build_learner, build_structure
from cmjax.training.config import TrainConfig
from cmjax.training.recipes import Layout, choose_recipe

ROWS, POINTS = 128, 1024
STEPS = {"nltcs": 128, "plants": 64, "dna": 32, "bbc": 6}


def measure(name: str, config: TrainConfig) -> records.Record:
    data = cmjax.load_dataset(name)
    layout = Layout((2,) * data.train.shape[1])
    recipe = replace(choose_recipe(config, layout, data.train), fewest_steps=STEPS[name])
    task = Task(recipe, layout, data.train, data.valid)
    learner = build_learner(replace(task, train=data.train[:ROWS]), build_structure(task))
    return {
        "data": name,
        "preset": config.preset,
        "structure": config.structure,
        "decoder_weights": sum(leaf.size for leaf in jax.tree.leaves(learner.start.params.params)),
        "ms": 1e3 * best_seconds(lambda: learner.advance(learner.start, 1, 1.0), 2) / STEPS[name],
    }


def main() -> None:
    gflops, steps = matrix_product_gflops(), []
    for name, preset, structure in product(STEPS, ("paper", "default"), ("factorized", "chow-liu")):
        config = TrainConfig(preset=preset, structure=structure, points=POINTS, batch_size=ROWS)
        steps.append(measure(name, config))
        print(steps[-1], flush=True)
    records.write("step", {"gflops": gflops, "steps": steps})


if __name__ == "__main__":
    main()
