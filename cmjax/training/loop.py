"""The epochs and the early stopping that every learner shares."""

import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from cmjax.errors import CmjaxWarning
from cmjax.training import hosts
from cmjax.training.step import Params, TrainState

_COOLING = 0.25


class Epoch(NamedTuple):
    """One line of the learning curve. Scores are mean log-likelihoods in nats."""

    epoch: int
    train: float
    valid: float
    seconds: float


class Progress(NamedTuple):
    """All that training needs to go on."""

    state: TrainState
    best: Params
    history: tuple[Epoch, ...]


class Learner(NamedTuple):
    """A way to learn.

    Attributes:
        start: The first state.
        advance: Runs the given epoch at the given fraction of the learning rate, and returns the
            new state and the training score.
        validate: Scores parameters on held-out rows.
    """

    start: TrainState
    advance: Callable[[TrainState, int, float], tuple[TrainState, float]]
    validate: Callable[[Params], float]


class Stopping(NamedTuple):
    """When to slow down and stop.

    Attributes:
        epochs: The most to run.
        patience: This many epochs without a gain make a plateau.
        tolerance: The smallest gain that counts, as a fraction of the score.
        coolings: This many plateaus cut the learning rate. The next one ends training.
        anneal: The last fraction of `epochs`, over which the rate falls linearly to zero.
        slack: A later epoch is kept in place of the best if it scores within so many nats.
    """

    epochs: int
    patience: int
    tolerance: float = 0.0
    coolings: int = 0
    anneal: float = 0.0
    slack: float = 0.0

    def rate(self, history: Sequence[Epoch]) -> float:
        """The next epoch's fraction of the learning rate, or 0 to stop."""
        plateaus, waited, best = 0, 0, -math.inf
        for epoch in history:
            if epoch.valid - self.tolerance * abs(epoch.valid) > best:
                best, waited = epoch.valid, 0
            elif (waited := waited + 1) == self.patience:
                plateaus, waited = plateaus + 1, 0
        left = 1 - history[-1].epoch / self.epochs
        if plateaus > self.coolings or left <= 0:
            return 0.0
        return min(_COOLING**plateaus, left / max(self.anneal, left))


def kept(history: Sequence[Epoch], slack: float = 0.0) -> Epoch:
    """The epoch whose weights training keeps: the best, or the last within `slack` of it."""
    best = max(history, key=lambda epoch: epoch.valid)
    return next((epoch for epoch in history[::-1] if epoch.valid > best.valid - slack), best)


def fit(
    learner: Learner, stopping: Stopping, resumed: Progress | None = None
) -> Iterator[Progress]:
    """Yield the progress before training and after each epoch. The caller shows and saves it."""
    progress = resumed
    if progress is None:
        score = hosts.share(learner.validate(learner.start.average))[0]
        progress = Progress(learner.start, learner.start.average, (Epoch(0, math.nan, score, 0.0),))
    yield progress

    with hosts.deferring_interrupts() as interrupted:
        while rate := stopping.rate(progress.history):
            began, last = time.perf_counter(), progress.history[-1]
            state, train = learner.advance(progress.state, last.epoch + 1, rate)
            # Hosts may round differently, so all go by the first one's scores, and stop as one.
            reports = hosts.share((train, learner.validate(state.average), interrupted.is_set()))
            train, valid, _ = reports[0]
            if not (math.isfinite(train) and math.isfinite(valid)):
                warnings.warn(
                    f"The loss became non-finite in epoch {last.epoch + 1}, so training stopped "
                    "with the best weights so far. A lower --learning-rate may help.",
                    CmjaxWarning,
                    stacklevel=2,
                )
                return
            epoch = Epoch(last.epoch + 1, train, valid, last.seconds + time.perf_counter() - began)
            history = (*progress.history, epoch)
            best = state.average if kept(history, stopping.slack) is epoch else progress.best
            progress = Progress(state, best, history)
            yield progress
            if any(stops for *_, stops in reports):
                raise KeyboardInterrupt
