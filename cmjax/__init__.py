"""Continuous mixtures of tractable probabilistic models.

The names in `__init__.pyi` are the public API, and everything else is internal. They load on
first use, so that the command line starts without JAX.
"""

import sys

import lazy_loader

from cmjax.moved import MovedModules

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.insert(0, MovedModules())
