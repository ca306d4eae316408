"""The names of a report's tables. Light, so that a clash is found before any work is done."""

from pathlib import Path

from jaxomni.files.disk import PathLike
from jaxomni.files.writing import check_output
from jaxomni.runtime.errors import InputError

# Each sheet that `plan` or `backtest` may write, and its heading when it has no rows.
SHEETS = {
    "orders": ("sku", "store", "pickup", "online"),
    "backtest": ("sku",),
    "methods": ("method",),
    "failures": ("sku", "reason"),
}


def check_folder(folder: PathLike, *inputs: PathLike | None) -> None:
    check_output(folder, *inputs, folder=True)
    for source in map(Path, filter(None, inputs)):
        for sheet in (Path(folder) / f"{name}.csv" for name in SHEETS):
            if sheet.exists() and source.exists() and sheet.samefile(source):
                raise InputError(f"{source}: the report would overwrite it. Choose another folder.")
