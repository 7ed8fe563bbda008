"""Made-up cells that a SQLite table takes.

`declared.py` reads what it asks of each column, and `conforming.py` finds text that passes.
"""
