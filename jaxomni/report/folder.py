"""A report's folder: the names in it, and what becomes of earlier results.

Light, so that it is dealt with before any work is done.
"""

import datetime as dt
import shutil
from pathlib import Path

from jaxomni.files.disk import PathLike
from jaxomni.files.writing import check_output
from jaxomni.runtime.errors import InputError

# Each sheet that `plan` or `backtest` may write, and its heading when it has no rows.
SHEETS = {
    "orders": ("sku", "store", "pickup", "online"),
    "purchase-orders": (
        "supplier",
        "location",
        "sku",
        "packs",
        "units",
        "unit_cost",
        "value",
        "due",
        "name",
    ),
    "transfers": ("sku", "from", "to", "units"),
    "transfers-on-arrival": ("sku", "from", "to", "units"),
    "locations": ("sku", "location"),
    "backtest": ("sku",),
    "backtest-locations": ("sku", "location"),
    "methods": ("method",),
    "failures": ("sku", "reason"),
    "held": ("sku", "location", "reason"),
    "warnings": ("warning",),
}
_COMMON = ("failures.csv", "held.csv", "warnings.csv", "report.html")
# Orders come first, so that they are the first to go.
_RESULTS = {
    "plan": (
        "purchase-orders.xlsx",
        "purchase-orders.csv",
        "transfers.csv",
        "transfers-on-arrival.csv",
        "orders.csv",
        "locations.csv",
        "plan.json",
        *_COMMON,
    ),
    "backtest": (
        "backtest.csv",
        "backtest-locations.csv",
        "methods.csv",
        "backtest.json",
        *_COMMON,
    ),
}
_EARLIER = "earlier"


def check_folder(folder: PathLike, *inputs: PathLike | None) -> None:
    check_output(folder, *inputs, folder=True)
    results = [Path(folder) / name for names in _RESULTS.values() for name in names]
    for source in map(Path, filter(None, inputs)):
        if source.exists() and any(one.exists() and one.samefile(source) for one in results):
            raise InputError(f"{source}: the report would overwrite it. Choose another folder.")


def set_aside(folder: PathLike, command: str) -> None:
    """Move that command's results into a folder named for when they were written, so that a run
    which fails leaves none that look current.
    """
    found = [path for name in _RESULTS.get(command, ()) if (path := Path(folder, name)).is_file()]
    if not found:
        return
    try:
        written = dt.datetime.fromtimestamp(found[0].stat().st_mtime)
        place = Path(folder, _EARLIER, f"{written:%Y-%m-%d_%H%M%S}")
        while place.exists():
            place = place.with_name(f"{place.name}+")
        place.mkdir(parents=True)
        for path in found:
            # A link stays, and the next result is written through it.
            shutil.move(path.resolve(), place / path.name)
    except OSError as error:
        raise InputError(
            f"{folder}: its earlier results cannot be moved to '{_EARLIER}' ({error.strerror}). "
            "Close them if they are open, or choose another folder."
        ) from None


def predecessor(path: Path) -> Path | None:
    """The latest file of that name that was set aside."""
    return max((path.parent / _EARLIER).glob(f"*/{path.name}"), default=None)
