"""Exact inference in a forest whose components differ only at the nodes:

    log p(x | z) = sum_v nodes[v, x_v, z] + sum_v edges[v, x_parent(v), x_v]

A tilted tree is such a forest. Its variables may have any numbers of states. `likelihood` sums out
each gap with `isolated_gaps` if its neighbors are observed, and else with `connected_gaps`.
"""

from cmjax.core.graphs.tilted_trees.forest import Forest
from cmjax.core.graphs.tilted_trees.likelihood import log_evidence, log_observed, marginals
from cmjax.core.graphs.tilted_trees.sampling import choose_states

__all__ = ["Forest", "choose_states", "log_evidence", "log_observed", "marginals"]
