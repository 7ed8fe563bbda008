"""Filling a table's gaps: by its rules and its entities where they tell, and else by a circuit."""
