"""Robust and trained ordering rules for a retailer with store, pickup and online demand.

The public names are listed in `__init__.pyi`, and each is imported on first use, so that the
command line starts without loading JAX.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
