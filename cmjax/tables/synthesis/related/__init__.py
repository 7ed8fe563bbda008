"""Related tables. Each is planned, fitted and drawn as one table is, given its parents' rows.

database -> links -> a plan for each table -> models -> dealing and drawing -> writing -> report
"""
