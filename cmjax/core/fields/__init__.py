"""Exact inference in a forest whose components differ only at the nodes:

    log p(x | z) = sum_v nodes[v, x_v, z] + sum_v edges[v, x_parent(v), x_v]

A tilted tree is such a field. Its variables may have any numbers of states.
"""

from cmjax.core.fields.choosing import choose_states
from cmjax.core.fields.evidence import log_evidence, log_observed, marginals
from cmjax.core.fields.field import Field

__all__ = ["Field", "choose_states", "log_evidence", "log_observed", "marginals"]
