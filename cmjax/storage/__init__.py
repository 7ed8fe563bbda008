"""Runs and circuits on disk."""
