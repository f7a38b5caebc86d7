"""Optimal non-bipartite full matching on a continuous dose, with side constraints.

Start with `match`. Each name is loaded on first use, so that the import itself is quick.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
