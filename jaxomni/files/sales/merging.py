"""Several files as one history."""

import itertools

import numpy as np

from jaxomni.files.sales.dates import frequency_of
from jaxomni.files.sales.records import Labels, Records
from jaxomni.runtime.errors import InputError, warn

# Fewer dates than this do not show how long a period is.
_TELLING = 4


def merged(files: list[tuple[str, Records]]) -> Records:
    if len(files) == 1:
        return files[0][1]
    _check_alike(files)
    parts = [records for _, records in files]
    notes = [f"{name}: {note}" for name, records in files for note in records.notes]
    shared = [note for note in parts[0].notes if all(note in part.notes for part in parts)]
    notes = shared + [note for note in notes if not note.endswith(tuple(shared))]
    for (one, first), (other, second) in itertools.combinations(files, 2):
        start = max(first.dates.min(), second.dates.min())
        end = min(first.dates.max(), second.dates.max())
        if start <= end:
            notes.append(
                f"{one} and {other} overlap from {start} to {end}. Their sales were added, so one "
                "that is in both counts twice."
            )
            warn(notes[-1])
    roles: dict[str, dict[str, None]] = {}
    for role, column in itertools.chain(*(part.roles.items() for part in parts)):
        roles.setdefault(role, {})[column] = None

    def joined(field: str) -> np.ndarray:
        return np.concatenate([getattr(part, field) for part in parts])

    return Records(
        joined("dates"),
        _labels([part.product for part in parts]),
        _labels([part.location for part in parts]),
        joined("channel"),
        joined("units"),
        joined("rows"),
        sum(part.row_count for part in parts),
        max(part.last for part in parts),
        parts[0].date_order,
        {role: " or ".join(columns) for role, columns in roles.items()},
        notes,
        {name: np.concatenate([part.extras[name] for part in parts]) for name in parts[0].extras},
    )


def _check_alike(files: list[tuple[str, Records]]) -> None:
    named = {bool(records.product.names): name for name, records in files}
    if len(named) > 1:
        raise InputError(
            f"{named[True]} names products and {named[False]} does not. Make them alike."
        )
    days = {name: np.unique(records.dates) for name, records in files}
    periods = {frequency_of(dates): name for name, dates in days.items() if len(dates) >= _TELLING}
    if len(periods) > 1:
        listed = " and ".join(f"{name} is {frequency}" for frequency, name in periods.items())
        raise InputError(f"{listed}, so they are not one history. Export them alike.")


def _labels(parts: list[Labels]) -> Labels:
    starts = np.cumsum([0, *(len(part.names) for part in parts)])
    codes = np.concatenate([p.codes + start for p, start in zip(parts, starts, strict=False)])
    names = [name for part in parts for name in part.names]
    return Labels.of(names, codes) if names else Labels((), codes)
