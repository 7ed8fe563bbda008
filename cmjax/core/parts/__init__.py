"""The independent parts that a component is a product of: one leaf family each."""

from cmjax.core.parts.base import Footprint, Part, Posterior, Shared
from cmjax.core.parts.bernoulli import Bernoulli
from cmjax.core.parts.binned.smooth_tree import SmoothTree
from cmjax.core.parts.categorical import Categorical
from cmjax.core.parts.normals.full_normal import FullNormal
from cmjax.core.parts.normals.mixed_tree import MixedTree
from cmjax.core.parts.normals.normal import Normal
from cmjax.core.parts.pixels.binned import Binned
from cmjax.core.parts.pixels.linear import LinearPixels
from cmjax.core.parts.pixels.normal import NormalPixels
from cmjax.core.parts.pixels.paletted import Paletted

# These words are in the saved format, whatever becomes of the classes' names.
PARTS: dict[str, type[Part]] = {
    "bernoulli": Bernoulli,
    "categorical": Categorical,
    "binned": Binned,
    "paletted": Paletted,
    "normal": Normal,
    "full-normal": FullNormal,
    "normal-pixels": NormalPixels,
    "linear-pixels": LinearPixels,
    "mixed-tree": MixedTree,
    "smooth-tree": SmoothTree,
}

__all__ = [
    "PARTS",
    "Bernoulli",
    "Binned",
    "Categorical",
    "Footprint",
    "FullNormal",
    "LinearPixels",
    "MixedTree",
    "Normal",
    "NormalPixels",
    "Paletted",
    "Part",
    "Posterior",
    "Shared",
    "SmoothTree",
]
