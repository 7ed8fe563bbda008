"""Graphs over discrete variables: learning them, choosing one, and summing out gaps."""
