"""What a user can ask of training. The command line's flags derive from it, so it needs no JAX."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any, get_args

from cmjax import checks
from cmjax.errors import CmjaxError
from cmjax.names import DecoderName, Method, PixelLeaf, Preset, Prior, RuleName, StructureName

_CHOICES = {
    "preset": Preset,
    "method": Method,
    "structure": StructureName,
    "leaf": PixelLeaf,
    "decoder": DecoderName,
    "prior": Prior,
    "rule": RuleName,
}
_RANGES = {"width": (0, 8), "rank": (0, 256), "top_k": (0, 2**20), "refresh": (0, 2**20)}
_RANGES |= {"seed": (0, 2**32 - 1), "latent_dim": (1, 1024)}


@dataclass(frozen=True, kw_only=True)
class TrainConfig:
    """Options for training. Those left out follow the preset and the kind of data.

    Parameters
    ----------
    preset
        The project's own recipe, or the paper's.
    method
        Numerical integration, or a baseline: a VAE, or a plain mixture with equal weights, with
        learned weights or by EM.
    structure
        The graph within each component. "auto" chooses a width on validation data.
    width
        The most parents that a variable has. It implies a junction tree.
    rank
        The number of factors that correlate numeric columns.
    leaf
        How 8-bit pixels are modelled.
    decoder
        The network from latents to component parameters.
    latent_dim
        The size of the latent vector.
    prior
        The distribution of the latent vector.
    rule
        The integration rule.
    points
        Integration points per step, or the components of a plain mixture.
    top_k
        Differentiate only each row's best K points. 0 differentiates all.
    refresh
        With --top-k, decode fresh points only once in so many steps, which is far cheaper. 0
        decodes them in every step.
    epochs
        The most epochs to train for.
    patience
        Epochs without a gain on validation data before training slows down or stops.
    batch_size
        Rows per step.
    learning_rate
        Adam's step size.
    anneal
        The last fraction of the epochs, over which the step size falls to zero.
    hide
        Remove this fraction of the training cells first (of images, in square blocks).
    seed
        Decides everything that is random.
    """

    preset: Preset = "default"
    method: Method = "integration"
    structure: StructureName | None = None
    width: int | None = None
    rank: int | None = None
    leaf: PixelLeaf | None = None
    decoder: DecoderName | None = None
    latent_dim: int | None = None
    prior: Prior = "normal"
    rule: RuleName = "lattice"
    points: int | None = None
    top_k: int | None = None
    refresh: int | None = None
    epochs: int | None = None
    patience: int | None = None
    batch_size: int | None = None
    learning_rate: float | None = None
    anneal: float | None = None
    hide: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None or field.name in ("learning_rate", "anneal", "hide"):
                continue
            if field.name in _CHOICES:
                require_choice(field.name, value, get_args(_CHOICES[field.name]))
            else:
                require_integer(field.name, value, *_RANGES.get(field.name, (1, None)))
        if self.learning_rate is not None and not 0 < self.learning_rate < math.inf:
            raise CmjaxError(f"--learning-rate must be above 0, not {self.learning_rate}.")
        if self.anneal is not None and not 0 <= self.anneal <= 1:
            raise CmjaxError(f"--anneal must be from 0 to 1, not {self.anneal}.")
        if not 0 <= self.hide < 1:
            raise CmjaxError(f"--hide must be at least 0 and below 1, not {self.hide}.")
        if self.width is not None and self.structure not in (None, "junction-tree"):
            raise CmjaxError(f"--width needs --structure junction-tree, not {self.structure}.")
        if self.method == "vae" and self.prior != "normal":
            raise CmjaxError("--method vae needs --prior normal.")

    @property
    def asked(self) -> dict[str, Any]:
        """The settings that are not left to the preset."""
        asked = {name: value for name, value in asdict(self).items() if value is not None}
        return asked if self.width is None else asked | {"structure": "junction-tree"}


def require_integer(name: str, value: object, low: int = 1, high: int | None = None) -> None:
    checks.require_integer(_flag(name), value, low, high)


def require_seed(seed: object) -> None:
    require_integer("seed", seed, *_RANGES["seed"])


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    checks.require_one_of(_flag(name), value, choices)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


DEFAULTS = TrainConfig()
