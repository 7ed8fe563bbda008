"""What palettes gain on grey images."""

from dataclasses import fields

import numpy as np

import cmjax
from cmjax.core.parts import Binned, Paletted
from cmjax.core.structure import Structure


def bits_with_and_without(part: Binned, dataset: cmjax.Dataset, bits: float) -> dict[str, float]:
    """`bits` is the test score of a trained model with this part.

    A value given its bin depends on neither the graph nor the decoder. So palettes gain the same
    in an untrained model, and none needs to be trained again.
    """
    untrained = {}
    for kind in (Paletted, Binned):
        structure = Structure((kind(*(getattr(part, field.name) for field in fields(part))),))
        theta, shared = np.zeros((1, structure.outputs), np.float32), structure.init(dataset.train)
        circuit = cmjax.Circuit(structure, np.zeros(1, np.float32), theta, shared, theta[:, :0])
        untrained[kind] = cmjax.evaluate(circuit, dataset).bits_per_dim
    trained = bits - untrained[type(part)]
    return {"with": untrained[Paletted] + trained, "without": untrained[Binned] + trained}
