"""Message passing over a `Graph` of any width.

`routes` says where messages go, and `family` computes one. `dense` passes all of them, and is what
is differentiated. Where it pays, `pairs` scores with `deduplicated` and finds posteriors with
`pruned`, which pass only those that matter.
"""

from cmjax.core.graphs.messages.dense import log_evidence, marginals
from cmjax.core.graphs.messages.family import (
    Allowed,
    Evidence,
    Factors,
    States,
    Tables,
    evidence_of,
    log_normalizer,
)
from cmjax.core.graphs.messages.pairs import log_likelihoods, state_probabilities
from cmjax.core.graphs.messages.routes import routes_of
from cmjax.core.graphs.messages.sampling import choose_states

__all__ = [
    "Allowed",
    "Evidence",
    "Factors",
    "States",
    "Tables",
    "choose_states",
    "evidence_of",
    "log_evidence",
    "log_likelihoods",
    "log_normalizer",
    "marginals",
    "routes_of",
    "state_probabilities",
]
