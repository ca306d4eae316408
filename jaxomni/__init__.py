"""Robust and trained ordering rules for a retailer with store, pickup and online demand.

The public names are listed in `__init__.pyi`, and each is imported on first use, so that the
command line starts without loading JAX.
"""

import lazy_loader

from jaxomni.runtime.results import Shown as _Shown
from jaxomni.runtime.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _as_html(result: _Shown) -> str:
    from jaxomni.report.html import tables_html
    from jaxomni.report.summary import tables_of

    return tables_html(tables_of(result))


# Results know nothing of `report`; only here are the two joined, for notebooks.
_Shown._repr_html_ = _as_html  # type: ignore[attr-defined]
