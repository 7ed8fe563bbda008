"""Differentially private models and synthetic tables. docs/privacy.md gives the argument.

table -+-> outline (public) ---+
       +-> curator (noisy) ----+-> measuring -> leaves -> fitting -> synthesis, report

Only `outline` and `curator` are given the table.
"""
