"""Data on its way to and from a model: sources, schemas, and tables kept as they were typed.

The names in `__init__.pyi` load on first use, so that the command line starts without NumPy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
