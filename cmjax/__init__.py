"""Continuous mixtures of tractable probabilistic models."""
