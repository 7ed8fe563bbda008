"""Made-up text that looks like a column: a city, a company, a title, a paragraph, some JSON.

`looks.py` tells what a column holds and gives its forms, and `faking.py` fills those in.
"""
