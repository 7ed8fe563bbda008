"""Hide the bottom halves of some digits, and restore them. It writes inpainted.png."""

import jax
import matplotlib.pyplot as plt
import numpy as np

import cmjax

data = cmjax.load_dataset("digits")
run = cmjax.train(data, structure="factorized", points=256, epochs=10)
circuit = cmjax.compile(run, points=1024)

hidden = np.arange(64) >= 32
masked = np.where(hidden, np.nan, data.test)
means = cmjax.posterior(circuit, masked).mean
draws = cmjax.sample_conditional(circuit, masked, jax.random.key(0))

rows = {"original": data.test, "hidden": masked, "mean": means, "draw": draws}
figure, axes = plt.subplots(len(rows), figsize=(8, 3.5))
for axis, (name, images) in zip(axes, rows.items(), strict=True):
    axis.imshow(np.hstack(np.reshape(images[:10], (-1, 8, 8))), cmap="gray")
    axis.set(ylabel=name, xticks=[], yticks=[])
figure.savefig("inpainted.png")

errors = [((guess - data.test)[:, hidden] ** 2).mean() for guess in (means, data.train.mean(0))]
print(f"share of the hidden pixels' variance explained: {1 - errors[0] / errors[1]:.2f}")
