"""Exact answers from a circuit. In all of them, NaN in a row means a gap."""
