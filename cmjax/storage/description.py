"""Models as JSON plus a tree of arrays. Only names listed here are ever turned into objects."""

from dataclasses import fields
from typing import Any

import flax.linen as nn

from cmjax.core.blend import Blend
from cmjax.core.circuit import Circuit
from cmjax.core.decoders import DECODERS
from cmjax.core.graphs.graph import Graph
from cmjax.core.model import DecoderFactory, Model
from cmjax.core.parts import PARTS
from cmjax.core.structure import Structure
from cmjax.core.tools.fixed import Fixed
from cmjax.errors import CmjaxError

Json = Any
Arrays = dict[str, Any]

TYPES: dict[str, type] = {
    "structure": Structure,
    "blend": Blend,
    "graph": Graph,
    **PARTS,
    **DECODERS,
}
_NAMES = {kind: name for name, kind in TYPES.items()}
_OF_PRIOR = ("centers", "center_logits")
_FLAX_FIELDS = ("parent", "name", "axis_name")


def describe(model: Model | Circuit) -> tuple[Json, Arrays]:
    description: Json = {"structure": _to_json(model.structure)}
    arrays: Arrays = {"shared": {str(i): shared for i, shared in enumerate(model.shared)}}
    if isinstance(model, Circuit):
        arrays |= {"log_weights": model.log_weights, "theta": model.theta, "latents": model.latents}
        return description, arrays
    custom = {"type": "custom", "name": type(model.decoder).__name__}
    description["decoder"] = _to_json(model.decoder) if type(model.decoder) in _NAMES else custom
    description |= {"latent_dim": int(model.latent_dim), "prior": model.prior}
    arrays |= {name: own for name in _OF_PRIOR if (own := getattr(model, name)) is not None}
    return description, arrays | {
        "params": model.params,
        "stats": model.stats,
        "encoder": model.encoder,
    }


def rebuild(description: Json, arrays: Arrays, decoder: DecoderFactory | None) -> Model | Circuit:
    """Undo `describe`. Empty dictionaries may have dropped out of `arrays`."""
    structure = _from_json(description["structure"])
    saved = arrays.get("shared", {})
    shared = tuple(part.with_fixed(saved.get(str(i), {})) for i, part in enumerate(structure.parts))
    if "decoder" not in description:
        return Circuit(structure, arrays["log_weights"], arrays["theta"], shared, arrays["latents"])
    module = _decoder(description["decoder"], structure, decoder)
    params, stats, encoder = (arrays.get(name, {}) for name in ("params", "stats", "encoder"))
    if encoder:
        encoder = {**encoder, "scaling": Fixed(encoder["scaling"])}
    latent_dim, prior = description["latent_dim"], description["prior"]
    learned = {name: arrays.get(name) for name in _OF_PRIOR}
    return Model(structure, module, latent_dim, prior, params, shared, stats, encoder, **learned)


def _decoder(description: Json, structure: Structure, custom: DecoderFactory | None) -> nn.Module:
    if description["type"] != "custom":
        return _from_json(description)
    if custom is None:
        raise CmjaxError(
            f"This run has the custom decoder {description['name']}, and saved models hold no "
            "code. Open it with cmjax.load(path, decoder=...), and save a compiled circuit for "
            "other uses."
        )
    return custom(structure.outputs)


def _to_json(value: Any) -> Json:
    if isinstance(value, tuple):
        return [_to_json(item) for item in value]
    if type(value) in _NAMES:
        names = [field.name for field in fields(value) if field.name not in _FLAX_FIELDS]
        return {"type": _NAMES[type(value)], **{n: _to_json(getattr(value, n)) for n in names}}
    if hasattr(value, "item"):
        return value.item()
    if isinstance(value, int | float | str):
        return value
    raise CmjaxError(f"A model that holds a {type(value).__name__} cannot be saved.")


def _from_json(value: Json) -> Any:
    if isinstance(value, list):
        return tuple(_from_json(item) for item in value)
    if isinstance(value, dict):
        return TYPES[value["type"]](**{k: _from_json(v) for k, v in value.items() if k != "type"})
    return value
