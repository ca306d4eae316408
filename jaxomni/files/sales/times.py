"""The time of day of each row, which shows a day that is part done and a sale that is repeated."""

import re

import numpy as np

from jaxomni.files.sales.cells import as_text
from jaxomni.files.sales.quantities import loose_number
from jaxomni.files.sales.table import Table

_CLOCK = r"(?i)(?:^|[^\d:+-])(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::[\d.,]+)?\s*(?P<half>[ap]\.?m)?"
_TIME_NAMES = (
    "time timeofday transactiontime ordertime saletime uhrzeit zeit heure hora ora orario tijd "
    "godzina tid datetime timestamp createdat"
)
_HOUR_NAMES = "hour hourofday stunde heure hora ora uur"
_SAMPLE = 200


def minutes_of(table: Table, date: int, rows: np.ndarray) -> np.ndarray:
    """Since midnight, for those rows; NaN where the file does not say."""
    for index in (date, table.find(*_TIME_NAMES.split())):
        if index is not None and index < table.body.shape[1] and not table.across:
            minutes = _minutes(table, index, rows)
            # Midnight on every row is a date without a time.
            if minutes is not None and np.any(minutes > 0):
                return minutes
    if (index := table.find(*_HOUR_NAMES.split())) is not None:
        hours = table.column(index).each(loose_number, float)[rows]
        if np.all((hours >= 0) & (hours <= 24)):
            return 60 * hours
    return np.full(rows.sum(), np.nan)


def _minutes(table: Table, index: int, rows: np.ndarray) -> np.ndarray | None:
    import pyarrow
    from pyarrow import compute

    cells = table.body[index][rows]
    if cells.dtype.kind == "M":
        return (60 * cells.dt.hour + cells.dt.minute).to_numpy(float, na_value=np.nan)
    sample = list(map(as_text, cells.iloc[:: len(cells) // _SAMPLE + 1]))
    if all(re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text) for text in sample):
        # A spreadsheet's serial number, whose fraction is the time.
        days = np.array([loose_number(as_text(cell).replace(",", ".")) for cell in cells])
        return np.floor(days % 1 * 1440 + 1e-3)
    if not any(re.search(_CLOCK, text) for text in sample):
        return None
    texts = pyarrow.array(list(map(str, cells.tolist())), pyarrow.string())
    parts = compute.extract_regex(texts, _CLOCK)
    hour, minute = (
        compute.struct_field(parts, name).cast(pyarrow.float64()).to_numpy(zero_copy_only=False)
        for name in ("hour", "minute")
    )
    for letter, offset in (("a", 0), ("p", 12)):
        half = compute.starts_with(compute.struct_field(parts, "half"), letter, ignore_case=True)
        marked = half.fill_null(False).to_numpy(zero_copy_only=False)
        hour = np.where(marked, hour % 12 + offset, hour)
    return 60 * hour + minute
