"""A synthetic table that can stand in for a real one.

table -> privacy -> plan (variables, rules) -> train -> drawing -> writing -> report
"""
