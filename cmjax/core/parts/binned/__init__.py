"""The smooth tree over labels and binned numbers, with its bins, counts and smoothing."""

from importlib import import_module


def __getattr__(name: str) -> type:
    """Pickles of version 0.2 look here for the part of binned pixels."""
    if name != "Binned":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("cmjax.core.parts.pixels.binned").Binned
