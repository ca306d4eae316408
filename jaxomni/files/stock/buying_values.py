"""The cells of a buyer's columns: their units, what stands for "not set", and what cannot be."""

import re

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, key_of
from jaxomni.files.sales.quantities import is_blank
from jaxomni.files.stock.buying_columns import CASE_COST, LEAD_DAYS, MINIMUM_CASES, lead_unit
from jaxomni.planning.durations import days_in_unit
from jaxomni.runtime.errors import InputError

_LEAD_PERIODS = "lead_times.order"
# Of a range such as "3-5 days", the longer.
_TIME = re.compile(r"(?:[\d.,]+ ?(?:-|–|to) ?)?(-?[\d.,]+) ?([^\W\d][\w .]*)?")
_YES = {"1", "y", "yes", "true", "x", "discontinued", "ja", "oui", "si", "sim", "wahr", "tak"}
_NO = {"", "0", "n", "no", "false", "active", "nein", "non", "nao", "nee", "falsch", "nie"}
_NOT_NEGATIVE = ("costs.order", CASE_COST, "costs.lost", "plan.", MINIMUM_CASES, "lead_times.")


def without_units(columns: dict[str, Column], frequency: str) -> dict[str, np.ndarray]:
    """Takes the units out of the cells, and returns the factor for each row's number."""
    factors = {}
    if (column := columns.get("plan.service")) is not None:
        cells = [cell.rstrip("% ") if isinstance(cell, str) else cell for cell in column.values]
        columns["plan.service"] = column._replace(values=cells)
    for key in {_LEAD_PERIODS, LEAD_DAYS} & columns.keys():
        column = columns.pop(key)
        matches = [
            _TIME.fullmatch(cell) if isinstance(cell, str) else None for cell in column.values
        ]
        units = [match and match[2] and days_in_unit(key_of(match[2])) for match in matches]
        cells = [
            match[1] if match and (unit or not match[2]) else cell
            for match, unit, cell in zip(matches, units, column.values, strict=True)
        ]
        if not any(units) and column.name in ("lead_time", _LEAD_PERIODS):
            columns[_LEAD_PERIODS] = column._replace(values=cells)
            continue
        usual = lead_unit(column.name) or float(frequency == "daily")
        for index, (cell, unit) in enumerate(zip(cells, units, strict=True)):
            if not (unit or usual or is_blank(cell)):
                raise InputError(
                    f"{column.place(index)}, and the sales are {frequency}. Name the unit in the "
                    "heading, as in Lead time (days) or Lead time (weeks)."
                )
        columns[LEAD_DAYS] = column._replace(values=cells)
        factors[LEAD_DAYS] = np.array([unit or usual for unit in units])[column.codes]
    return factors


def flags(column: Column) -> np.ndarray:
    for index, cell in enumerate(column.values):
        if key_of(cell) not in _YES | _NO:
            raise InputError(f"{column.place(index)}: give yes or no, or leave it blank.")
    return column.each(lambda cell: key_of(cell) in _YES)


def checked(
    values: dict[str, np.ndarray], columns: dict[str, Column], exported: set[str]
) -> list[str]:
    """Brings `values` to single units, and returns notes. `exported` are the keys whose columns go
    by an export's name, and not by jaxomni's own.
    """

    def refuse(key: str, wrong: np.ndarray, remedy: str) -> None:
        for row in np.flatnonzero(wrong.any(1))[:1]:
            column = columns[key]
            cell = as_text(column.values[column.codes[row]])
            raise InputError(f"row {column.rows[row]}, column '{column.name}' is {cell}: {remedy}.")

    notes = []
    for key in (key for key in values if key.startswith(_NOT_NEGATIVE)):
        refuse(key, values[key] < 0, "give zero or more, or leave it blank")
    if "plan.pack" in exported:
        refuse("plan.pack", values["plan.pack"] == 0, "give the units in a case, or 1 for singles")
    if (service := values.get("plan.service")) is not None:
        service /= np.where(service > 1, 100, 1)
        refuse("plan.service", (service <= 0) | (service >= 1), "give a share below 100%, as 95%")
    for key in sorted({"costs.order", CASE_COST, "costs.lost"} & exported):
        if unset := int((values[key] == 0).sum()):
            values[key][values[key] == 0] = np.nan
            notes.append(f"A 0 under '{columns[key].name}' is taken for not set: {unset:,} row(s).")
    for key, single, power in ((CASE_COST, "costs.order", -1), (MINIMUM_CASES, "plan.minimum", 1)):
        if (cases := values.pop(key, None)) is not None:
            pack, given = (values.get(k, np.nan * cases) for k in ("plan.pack", single))
            lacking = np.isfinite(cases) & np.isnan(pack) & np.isnan(given)
            refuse(key, lacking, "that counts in cases, so give the row a case pack")
            values[single] = np.where(np.isnan(given), cases * pack**power, given)
    return notes
