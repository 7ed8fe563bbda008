"""Time the queries that fill gaps, and compiling for a deep tree."""

from functools import partial

import cmjax
from benchmarks import records
from benchmarks.synthetic import GAPS, bits, random_circuit, random_rows
from benchmarks.timing import best_seconds, seconds
from cmjax.training.hiding import hide


def main() -> None:
    plants, found = cmjax.load_dataset("plants"), {}
    circuit = random_circuit(cmjax.learn_structure(plants.train, 2, tilted=False), 1024)
    for query in (cmjax.log_likelihood, cmjax.most_probable, cmjax.posterior):
        name = f"plants test set, tree, `{query.__name__}` (3,482 x 1,024 x 69)"
        found[name] = best_seconds(partial(query, circuit, hide(plants.test, GAPS, None, 0)), 2)
    chain = random_circuit(bits(1556, chain=True), 16)
    found["compiling and scoring a chain (16 x 16 x 1,556)"] = seconds(
        partial(cmjax.log_likelihood, chain, random_rows(16, 1556))
    )
    records.write("queries", {"seconds": found})


if __name__ == "__main__":
    main()
