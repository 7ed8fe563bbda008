"""Time queries on rows with gaps, and see how their cost grows."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import cmjax
from benchmarks import records
from benchmarks.timing import best_seconds, seconds
from cmjax.core.graph import Graph
from cmjax.core.parts import Bernoulli
from cmjax.training.hiding import hide

GAPS = 0.3


def random_circuit(structure: cmjax.Structure, components: int) -> cmjax.Circuit:
    """The cost of a query does not depend on the parameters' values."""
    theta = jax.random.normal(jax.random.key(0), (components, structure.outputs))
    log_weights = jnp.full(components, -np.log(components))
    return cmjax.Circuit(structure, log_weights, theta, ({},), jnp.zeros((components, 4)))


def bits(variables: int, *, chain: bool) -> cmjax.Structure:
    parents = tuple((v - 1,) if v and chain else () for v in range(variables))
    return cmjax.Structure((Bernoulli(tuple(range(variables)), Graph(parents), tilted=False),))


def random_rows(rows: int, variables: int, gaps: float = GAPS) -> np.ndarray:
    return hide(np.random.default_rng(0).integers(0, 2, (rows, variables)), gaps, None, 1)


def scoring(rows: int, components: int, variables: int, chain: bool, gaps: float = GAPS) -> partial:
    circuit = random_circuit(bits(variables, chain=chain), components)
    return partial(cmjax.log_likelihood, circuit, random_rows(rows, variables, gaps))


def main() -> None:
    times = {
        "factorized, complete (4,096 x 1,024 x 500)": scoring(4096, 1024, 500, False, 0),
        "factorized, gaps (4,096 x 1,024 x 500)": scoring(4096, 1024, 500, False),
        "tree, complete (512 x 512 x 100)": scoring(512, 512, 100, True, 0),
        "tree, gaps (512 x 512 x 100)": scoring(512, 512, 100, True),
        "tree, gaps (4,096 x 512 x 100)": scoring(4096, 512, 100, True),
        "tree, gaps (512 x 4,096 x 100)": scoring(512, 4096, 100, True),
        "tree, gaps (512 x 512 x 800)": scoring(512, 512, 800, True),
    }
    plants = cmjax.load_dataset("plants")
    circuit = random_circuit(cmjax.learn_structure(plants.train, 2, tilted=False), 1024)
    for query in (cmjax.most_probable, cmjax.posterior):
        name = f"plants test set, tree, `{query.__name__}` (3,482 x 1,024 x 69)"
        times[name] = partial(query, circuit, hide(plants.test, GAPS, None, 0))
    found = {name: best_seconds(work, 2) for name, work in times.items()}
    found["compiling and scoring a chain (16 x 16 x 1,556)"] = seconds(scoring(16, 16, 1556, True))
    print(found)
    records.write("queries", {"seconds": found})


if __name__ == "__main__":
    main()
