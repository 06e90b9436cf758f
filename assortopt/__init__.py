"""Decide which products to show when stock is limited and preferences are unknown.

The public API is the names in `__init__.pyi`, and `assortopt.testing`. Each name is imported on
first use, so that the command line starts at once.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
