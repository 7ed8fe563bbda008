"""A committee of plain mixtures, fitted by sampling. It takes seconds, since nothing is compiled.

Each member starts from its own random clusters. Their components together are one circuit.
"""

from cmjax.training.committee.members import fit_committee, member_of
from cmjax.training.committee.settings import Settings, for_filling, for_outliers

__all__ = ["Settings", "fit_committee", "for_filling", "for_outliers", "member_of"]
