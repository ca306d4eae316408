"""Lengths of time as people write them, and in a history's periods."""

import math
import re

from jaxomni.runtime.errors import InputError

DAYS_IN = {"daily": 1.0, "weekly": 7.0, "monthly": 365.25 / 12}
# Five working days take a week.
_UNITS = {
    "days? d calendardays? tag(en?)? jours? dias? giorn[oi] dagen dni": 1.0,
    "(working|work|business)days? weekdays? wd (werk|arbeits)tage?": 7 / 5,
    "weeks? wks? w wochen? semaines? semanas? settiman[ae] weken": 7.0,
    "months? mo mths? monate? mois mes(es)? mes[ei] maanden": DAYS_IN["monthly"],
}


def days_in_unit(word: str) -> float | None:
    """Of a unit without spaces, accents or capitals, such as "businessdays"."""
    found = (days for names, days in _UNITS.items() if re.fullmatch("|".join(names.split()), word))
    return next(found, None)


def days_of(text: str, key: str) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)([a-z]+)", text.lower().replace(" ", ""))
    if match is None or (unit := days_in_unit(match[2])) is None:
        raise InputError(
            f"{key} is '{text}': give a whole number of periods, or a time such as \"10 days\" or "
            '"2 weeks".'
        )
    return float(match[1]) * unit


def in_periods(days: float, frequency: str) -> int:
    """Rounded up, so that no goods are counted on before they come. A month of 31 days is one."""
    return math.ceil(days / DAYS_IN[frequency] - 0.02)
