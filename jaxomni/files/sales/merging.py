"""Several files as one history."""

import itertools
from typing import Any

import numpy as np

from jaxomni.files.sales.last_period import frequency_and_start
from jaxomni.files.sales.overlaps import without_overlaps
from jaxomni.files.sales.records import BY_ENTRY, Labels, Records
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime.errors import InputError

# Fewer dates than this do not show how long a period is.
_TELLING = 4


def merged(files: list[tuple[str, Records]], options: HistoryTable) -> Records:
    if len(files) == 1:
        return files[0][1]
    _check_alike(files)
    if "missing" not in options.model_fields_set:
        _check_no_file_is_missing(files)
    parts = [records for _, records in files]
    notes = [f"{name}: {note}" for name, records in files for note in records.notes]
    shared = [note for note in parts[0].notes if all(note in part.notes for part in parts)]
    notes = shared + [note for note in notes if not note.endswith(tuple(shared))]
    roles: dict[str, dict[str, None]] = {}
    for role, column in itertools.chain(*(part.roles.items() for part in parts)):
        roles.setdefault(role, {})[column] = None

    # A flag that one file lacks is not set there.
    extras = {
        name: np.concatenate([part.extras.get(name, np.zeros(len(part.dates))) for part in parts])
        for name in dict.fromkeys(itertools.chain(*(part.extras for part in parts)))
    }
    joined: dict[str, Any] = {
        field: np.concatenate([getattr(part, field) for part in parts]) for field in BY_ENTRY
    }
    whole = parts[0]._replace(
        **joined,
        product=_labels(_retitled(parts)),
        location=_labels([part.location for part in parts]),
        spanned=np.unique(np.concatenate([part.spanned for part in parts])),
        roles={role: " or ".join(columns) for role, columns in roles.items()},
        notes=notes,
        extras=extras,
    )
    return without_overlaps(whole, files, options)


def _retitled(parts: list[Records]) -> list[Labels]:
    """Each file's products, with a listing under the title that the newest file gives it."""
    by_age = sorted(parts, key=lambda part: part.last)
    newest = {key: name for part in by_age for name, key in part.listings.items()}
    return [
        part.product._replace(
            names=tuple(newest.get(part.listings.get(n, ""), n) for n in part.product.names)
        )
        for part in parts
    ]


def _check_no_file_is_missing(files: list[tuple[str, Records]]) -> None:
    """Weeks between two files are more likely to be in a third than to have sold nothing."""
    gaps = np.concatenate([np.diff(records.spanned).astype(int) for _, records in files])
    by_start = sorted(files, key=lambda file: file[1].spanned[0])
    earlier, end = by_start[0][0], by_start[0][1].last
    for name, records in by_start[1:] if len(gaps) > 2 * _TELLING else ():
        if (records.spanned[0] - end).astype(int) > max(14, 2 * gaps.max()):
            raise InputError(
                f"{earlier} ends on {end}, and {name} begins on {records.spanned[0]}. Add the "
                "file for the days between; or give --missing unknown, or --missing zero if "
                "nothing was sold."
            )
        if records.last > end:
            earlier, end = name, records.last


def _check_alike(files: list[tuple[str, Records]]) -> None:
    named = {bool(records.product.names): name for name, records in files}
    if len(named) > 1:
        raise InputError(
            f"{named[True]} names products and {named[False]} does not. Make them alike."
        )
    days = {name: np.unique(records.dates) for name, records in files}
    periods = {
        frequency_and_start(dates)[0]: name
        for name, dates in days.items()
        if len(dates) >= _TELLING
    }
    if len(periods) > 1:
        listed = " and ".join(f"{name} is {frequency}" for frequency, name in periods.items())
        raise InputError(f"{listed}, so they are not one history. Export them alike.")


def _labels(parts: list[Labels]) -> Labels:
    starts = np.cumsum([0, *(len(part.names) for part in parts)])
    codes = np.concatenate([p.codes + start for p, start in zip(parts, starts, strict=False)])
    names = [name for part in parts for name in part.names]
    return Labels.of(names, codes) if names else Labels((), codes)
