"""Charts. They use no global Matplotlib state, so they leave a user's own plots alone."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cmjax.atomic import replacing
from cmjax.training.loop import Epoch


@contextmanager
def chart(path: Path, x_label: str, y_label: str) -> Iterator[Any]:
    """Axes to draw on, saved when the block ends."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    yield axes
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=110)


def learning_curve(history: Sequence[Epoch], kept: Epoch, path: Path) -> None:
    # The untrained score would squash the rest of the curve.
    epochs, train, valid, _ = np.array(history[1:] or history).T
    with chart(path, "epoch", "log-likelihood (nats per row)") as axes:
        axes.plot(epochs, train, label="training")
        axes.plot(epochs, valid, label="validation")
        axes.plot(kept.epoch, kept.valid, "ko", label="kept")
        axes.xaxis.get_major_locator().set_params(integer=True)
