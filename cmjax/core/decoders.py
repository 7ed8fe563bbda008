"""Networks from latent points `(points, latent)` to component parameters `(points, outputs)`."""

import math
from collections.abc import Callable
from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cmjax.core.integration.rules import Latents
from cmjax.core.parts.base import Theta
from cmjax.core.tools.numerics import standardize
from cmjax.names import DecoderName, ImageShape

Maps = Float[Array, "points height width channels"]

_SHARP_SHARE = 0.3  # More fits fine detail sooner, and overfits sooner.
# Uniform within 1 / sqrt(fan_in), as in the paper's experiments.
_paper_init = nn.initializers.variance_scaling(1 / 3, "fan_in", "uniform")


class LayerNorm(nn.Module):
    """As `nn.LayerNorm`, whose order of products costs a small step a tenth of its time on CPUs."""

    @nn.compact
    def __call__(self, h: Float[Array, "points width"]) -> Float[Array, "points width"]:
        scale = self.param("scale", nn.initializers.ones, h.shape[-1:])
        bias = self.param("bias", nn.initializers.zeros, h.shape[-1:])
        return standardize(h) * scale[None] + bias[None]


class ResidualDecoder(nn.Module):
    """The default: narrow residual blocks with layer norm, then one wide linear layer.

    Attributes:
        outputs: Maps `(points, latent)` to `(points, outputs)`.
        width: Of every hidden layer.
        blocks: The number of residual blocks.
    """

    outputs: int
    width: int = 64
    blocks: int = 2

    @nn.compact
    def __call__(self, z: Latents) -> Theta:
        return _small_dense(_residual_blocks(z, self.width, self.blocks), self.outputs)


class PixelDecoder(nn.Module):
    """The default for 8-bit images: residual blocks, then a few maps that all outputs mix.

    A free weight for every output would overfit, since most pairs of a pixel and a bin are rare.

    Attributes:
        outputs: Maps `(points, latent)` to `(points, outputs)`, ordered value by value.
        shape: Of the image. Each value gets an equal share of the outputs.
        width: Of every hidden layer.
        blocks: The number of residual blocks.
        maps: The most for each channel. Each is a smooth image plus a smaller, sharp one.
    """

    outputs: int
    shape: ImageShape
    width: int = 128
    blocks: int = 2
    maps: int = 4

    @nn.compact
    def __call__(self, z: Latents) -> Theta:
        h, (height, width, channels) = _residual_blocks(z, self.width, self.blocks), self.shape
        each = self.outputs // math.prod(self.shape)
        maps = min(self.maps, each)
        down, across = _stretching(height), _stretching(width)
        coarse = _small_dense(h, down.shape[1] * across.shape[1] * channels * maps)
        coarse = coarse.reshape(len(z), down.shape[1], across.shape[1], -1)
        smooth = jnp.einsum("yi,xj,nijm->nyxm", down, across, coarse).reshape(-1, maps)
        sharp = _small_dense(h, height * width * channels * maps).reshape(-1, maps)
        mixing = self.param("mixing", lambda _: jnp.asarray(_cosines(maps, each), jnp.float32))
        theta = ((smooth + _SHARP_SHARE * sharp) @ mixing).reshape(len(z), -1, channels * each)
        return (theta + _small_dense(h, channels * each)[:, None]).reshape(len(z), self.outputs)


class MLPDecoder(nn.Module):
    """The paper's MLP, whose widths grow linearly from the latent size to the output size.

    Attributes:
        outputs: Maps `(points, latent)` to `(points, outputs)`.
        layers: The number of dense layers.
        axis_name: The device axis that batch norm pools over. Training sets it.
    """

    outputs: int
    layers: int = 6
    axis_name: str | None = None

    @nn.compact
    def __call__(self, z: Latents, train: bool = False) -> Theta:
        widths = np.linspace(z.shape[-1], self.outputs, self.layers + 1).astype(int)
        for width in widths[1:-1].tolist():
            z = _activate(_paper_dense(z, width), train, self.axis_name)
        return _paper_dense(z, self.outputs)


class ConvDecoder(nn.Module):
    """The paper's image decoder: four transposed convolutions, with residual blocks between.

    Attributes:
        outputs: Maps `(points, latent)` to `(points, outputs)`, ordered pixel by pixel.
        height, width: Of the image. Each pixel gets an equal share of the outputs.
        channels: Of the hidden layers.
        axis_name: The device axis that batch norm pools over. Training sets it.
    """

    outputs: int
    height: int
    width: int
    channels: tuple[int, ...] = (64, 32, 16)
    axis_name: str | None = None

    @nn.compact
    def __call__(self, z: Latents, train: bool = False) -> Theta:
        def size(halvings: int) -> tuple[int, int]:
            return math.ceil(self.height / 2**halvings), math.ceil(self.width / 2**halvings)

        # A transposed convolution of a single pixel is a dense layer.
        first = (*size(len(self.channels)), self.channels[0])
        h = _paper_dense(z, math.prod(first)).reshape(-1, *first)
        following = (*self.channels[1:], self.outputs // (self.height * self.width))
        for layer, channels in enumerate(following, 1):
            h = _activate(h, train, self.axis_name)
            inner = _convolve(h, h.shape[-1], range(3), range(3))
            inner = _activate(inner, train, self.axis_name)
            h += nn.Dense(h.shape[-1], kernel_init=_paper_init)(inner)
            height, width = size(len(self.channels) - layer)
            h = _double(h, channels)[:, :height, :width]
        return h.reshape(len(z), self.outputs)


# The words of `--decoder`, which are in the saved format too.
DECODERS: dict[str, type[nn.Module]] = {
    "residual": ResidualDecoder,
    "pixel": PixelDecoder,
    "mlp": MLPDecoder,
    "conv": ConvDecoder,
}


def named_decoder(
    name: DecoderName, hidden: int, blocks: int, image_shape: ImageShape | None
) -> Callable[[int], nn.Module]:
    shape = image_shape or (1, 1, 1)
    sizes: dict[str, dict] = {
        "residual": {"width": hidden, "blocks": blocks},
        "pixel": {"width": hidden, "blocks": blocks, "shape": shape},
        "conv": {"height": shape[0], "width": shape[1]},
    }
    return partial(DECODERS[name], **sizes.get(name, {}))


def _residual_blocks(z: Latents, width: int, blocks: int) -> Float[Array, "points width"]:
    h = nn.Dense(width, kernel_init=_uniform(1.0))(z)
    for _ in range(blocks):
        inner = nn.gelu(nn.Dense(width, kernel_init=_uniform(1.0))(LayerNorm()(h)))
        h += nn.Dense(width, kernel_init=_uniform(1.0))(inner)
    return nn.gelu(LayerNorm()(h))


def _small_dense(h: Float[Array, "points width"], outputs: int) -> Float[Array, "points outputs"]:
    """Small at first, so that every component starts near the shared parameters."""
    return nn.Dense(outputs, kernel_init=_uniform(0.06))(h)


def _stretching(size: int) -> Float[np.ndarray, "size knots"]:
    """Linear interpolation between knots that are about three pixels apart."""
    knots = 1 + math.ceil((size - 1) / 3)
    places = np.linspace(0, knots - 1, size)
    return (1 - np.abs(places[:, None] - np.arange(knots))).clip(0).astype(np.float32)


def _cosines(count: int, size: int) -> Float[np.ndarray, "count size"]:
    """The slowest waves over `size` ordered outputs, or each output alone if there are no more."""
    if count == size:
        return np.eye(size)
    return np.cos(np.pi * np.outer(np.arange(1, count + 1), np.arange(size) + 0.5) / size)


def _convolve(h: Maps, channels: int, rows: range, columns: range) -> Maps:
    """A convolution over part of each 3 x 3 patch. As a dense layer it trains faster on CPUs."""
    _, height, width, _ = h.shape
    padded = jnp.pad(h, ((0, 0), (1, 1), (1, 1), (0, 0)))
    taps = [padded[:, i : i + height, j : j + width] for i in rows for j in columns]
    return nn.Dense(channels, kernel_init=_paper_init)(jnp.concatenate(taps, axis=-1))


def _double(h: Maps, channels: int) -> Maps:
    """A 4 x 4 transposed convolution of stride 2, as one 2 x 2 convolution per output phase.

    `nn.ConvTranspose` would also multiply the zeros between its inputs.
    """
    points, height, width, _ = h.shape
    phases = range(2), range(1, 3)
    rows = [jnp.stack([_convolve(h, channels, i, j) for j in phases], axis=3) for i in phases]
    return jnp.stack(rows, axis=2).reshape(points, 2 * height, 2 * width, channels)


def _uniform(variance: float) -> nn.initializers.Initializer:
    return nn.initializers.variance_scaling(variance, "fan_in", "uniform")


def _paper_dense(h: Float[Array, "points inputs"], width: int) -> Float[Array, "points width"]:
    bound = h.shape[-1] ** -0.5

    def bias(key: Array, shape: tuple[int, ...], dtype: jnp.dtype) -> Array:
        return jax.random.uniform(key, shape, dtype, -bound, bound)

    return nn.Dense(width, kernel_init=_paper_init, bias_init=bias)(h)  # type: ignore[arg-type]


def _activate(h: Array, train: bool, axis_name: str | None) -> Array:
    norm = nn.BatchNorm(use_running_average=not train, momentum=0.9, axis_name=axis_name)
    return norm(nn.leaky_relu(h, 0.2))
