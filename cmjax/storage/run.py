"""A model with what is needed to use it on files."""

from dataclasses import dataclass, field
from typing import Any

from cmjax.core.circuit import Circuit
from cmjax.core.model import Model
from cmjax.data import Schema
from cmjax.training.loop import Epoch, kept


@dataclass(frozen=True)
class Run:
    """The outcome of training.

    Attributes:
        model: The best continuous mixture, or for a plain mixture the circuit itself.
        schema: The columns' names, kinds and labels.
        config: The settings that made it, as JSON values.
        history: The learning curve: (epoch, train, valid, seconds) for each epoch.
    """

    model: Model | Circuit = field(repr=False)
    schema: Schema = field(repr=False)
    config: dict[str, Any] = field(default_factory=dict)
    history: tuple[Epoch, ...] = field(default=(), repr=False)

    @property
    def kind(self) -> str:
        """`"run"`, or `"circuit"` if this holds a compiled circuit and no training."""
        # A private fit has no learning curve, since scores would look at the rows.
        is_private_fit = "privacy" in self.config and "compiled" not in self.config
        is_trained = bool(self.history) or is_private_fit
        return "circuit" if isinstance(self.model, Circuit) and not is_trained else "run"


def kept_epoch(run: Run) -> Epoch:
    """The epoch that a trained run has its weights from."""
    return kept(run.history, run.config.get("slack", 0.0))
