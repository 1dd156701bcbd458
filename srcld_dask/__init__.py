"""Spatially-resolved chord length distributions (SR-CLDs) of gigapixel micrographs.

The public names are those of ``__init__.pyi``. They load on first use, so importing the package
costs nothing.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
