"""What a continuous mixture is, in three pictures of digits. It writes latent-space.png."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.datasets import load_digits

import cmjax

digits = load_digits()
images, labels = digits.data > 7, digits.target
train, test = images[:1400].astype("int8"), images[1400:].astype("int8")
run = cmjax.train(train, structure="factorized", latent_dim=2, points=256, epochs=30)
figure, (decoded, landed, scored) = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")

# Each point of a grid over the latent plane decodes to one component: a chance for each pixel.
side = 10
ticks = ndtri((np.arange(side) + 0.5) / side)
z = np.array([(across, up) for up in ticks[::-1] for across in ticks])


def mean_image(point: jax.Array) -> jax.Array:
    alone = cmjax.to_circuit(run.model, cmjax.Points(point[None], np.zeros(1)))
    return cmjax.posterior(alone, np.full(64, np.nan)).mean.reshape(8, 8)


tiles = np.pad(jax.vmap(mean_image)(z), ((0, 0), (1, 1), (1, 1))).reshape(side, side, 10, 10)
sheet = tiles.swapaxes(1, 2).reshape(10 * side, 10 * side)
decoded.imshow(sheet, cmap="gray_r", extent=(0, 1, 0, 1), interpolation="nearest")
decoded.set_title("What each point decodes to")

# A row lands at the mean of the points, weighted by how well each explains it.
places = ndtr(cmjax.embed(cmjax.compile(run, points=1024), test))
for (across, up), label in zip(places, labels[1400:], strict=True):
    landed.text(across, up, label, color=f"C{label}", size=8, ha="center", va="center")
landed.set(title="Where unseen digits land", aspect="equal")
for axes in (decoded, landed):
    axes.set(xlabel="first latent (quantile)", ylabel="second latent (quantile)")

# More points approximate the same integral better, with no more training.
counts = [4, 16, 64, 256, 1024]
scores = [cmjax.log_likelihood(cmjax.compile(run, points=n), test).mean() for n in counts]
scored.semilogx(counts, scores, "o-", base=2)
scored.set(title="Score of unseen digits", xlabel="points", ylabel="log-likelihood (nats)")
figure.savefig("latent-space.png", dpi=80)

for count, score in zip(counts, scores, strict=True):
    print(f"{count:>5,} points: {score:.2f}")
