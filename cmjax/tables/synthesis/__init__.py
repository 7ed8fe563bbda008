"""A synthetic table that can stand in for a real one.

table -> keys -> gate -> plan (rules, stages) -> models -> drawing -> writing -> report
"""
