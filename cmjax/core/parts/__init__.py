"""The independent parts that a component is a product of: one leaf family each."""

from cmjax.core.parts.base import Footprint, Part, Posterior, Shared
from cmjax.core.parts.bernoulli import Bernoulli
from cmjax.core.parts.binned import Binned
from cmjax.core.parts.categorical import Categorical
from cmjax.core.parts.full_normal import FullNormal
from cmjax.core.parts.linear_pixels import LinearPixels
from cmjax.core.parts.mixed_tree import MixedTree
from cmjax.core.parts.normal import Normal
from cmjax.core.parts.normal_pixels import NormalPixels
from cmjax.core.parts.paletted import Paletted
from cmjax.core.parts.smooth_tree import SmoothTree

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
