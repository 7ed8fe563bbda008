"""The privacy that a user grants, and the ledger of what is spent of it."""

import math
from dataclasses import dataclass
from functools import cache
from numbers import Real

from cmjax.errors import CmjaxError
from cmjax.tables.privacy import noise
from cmjax.tables.privacy.noise import Cost

DEFAULT_DELTA = 1e-9  # Far below one over the number of people, which is not known beforehand.

_EPSILONS = 1e-3, 1e3  # Below, every count is noise. Above, none has any.
_DELTAS = 1e-14, 0.01  # OpenDP cannot bound a threshold's chance more finely.
_ROUNDING = 1 - 1e-9


@dataclass(frozen=True)
class Budget:
    epsilon: float
    delta: float = DEFAULT_DELTA

    def __post_init__(self) -> None:
        for name, (low, high) in {"epsilon": _EPSILONS, "delta": _DELTAS}.items():
            value = getattr(self, name)
            if not isinstance(value, Real) or not low <= float(value) <= high:
                raise CmjaxError(f"--{name} must be from {low:g} to {high:g}, not {value!r}.")
            object.__setattr__(self, name, float(value))

    def as_cost(self, *, for_thresholds: bool) -> Cost:
        """The most that may be spent. Thresholds get half of delta, and the conversion the rest."""
        kept = self.delta / 2 if for_thresholds else 0.0
        return Cost(_most_rho(self.epsilon, self.delta - kept), kept)


class Ledger:
    """Each measurement is charged before it is made. One that would overdraw is never made."""

    def __init__(self, limit: Cost) -> None:
        self.limit, self.entries = limit, list[tuple[str, Cost]]()

    def charge(self, purpose: str, cost: Cost) -> None:
        if any(own > left for own, left in zip(cost, self._unspent, strict=True)):
            raise RuntimeError(f"{cost} for {purpose} would exceed the budget of {self.limit}.")
        self.entries.append((purpose, cost))

    @property
    def left(self) -> float:
        """The `rho` that can still be asked for."""
        return self._unspent.rho * _ROUNDING

    def by_purpose(self) -> dict[str, float]:
        """The `rho` that went to each."""
        purposes = dict.fromkeys(purpose for purpose, _ in self.entries)
        return {p: math.fsum(c.rho for own, c in self.entries if own == p) for p in purposes}

    @property
    def _unspent(self) -> Cost:
        rho, delta = (math.fsum(cost[part] for _, cost in self.entries) for part in (0, 1))
        return Cost(self.limit.rho - rho, self.limit.delta - delta)


@cache
def _most_rho(epsilon: float, delta: float) -> float:
    low, high = 0.0, epsilon
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if noise.epsilon_of(middle, delta) <= epsilon else (low, middle)
    return low
