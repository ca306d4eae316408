"""Names of months and weekdays in the common European languages, from Babel's locale data."""

import functools
import itertools
import re
from typing import NamedTuple

from jaxomni.files.sales.cells import plain_text

# Croatian is left out: its listopad is October, where Polish and Czech have November.
_LANGUAGES = "en en_GB de de_AT fr es it pt nl pl cs sk sl sv da nb fi hu ro ca el tr ru uk bg"
_WEEKDAYS_ONLY = "ja zh ko"
# What stands between the parts of a date, and short forms that the locale data lacks.
_FILLERS = "of the at on de del le el den um st nd rd th er o r г tues weds thur thurs"
_OLDER_MONTHS = {"mrz": 3, "maerz": 3}
WORD = re.compile(r"[^\W\d_]+")


class Vocabulary(NamedTuple):
    months: dict[str, int]
    weekdays: set[str]


@functools.cache
def _vocabulary(language: str) -> Vocabulary:
    from babel import Locale

    locale, found = Locale.parse(language), Vocabulary({}, set(_FILLERS.split()))
    for context, width in itertools.product(("format", "stand-alone"), ("wide", "abbreviated")):
        for name in (
            *locale.days[context][width].values(),
            *locale.days[context]["short"].values(),
        ):
            words = WORD.findall(plain_text(name))
            found.weekdays.update(words, (words[0][:length] for length in (2, 3)))
        if language not in _WEEKDAYS_ONLY.split():
            for number, name in locale.months[context][width].items():
                found.months.update(dict.fromkeys(WORD.findall(plain_text(name))[-1:], number))
    found.months.update(_OLDER_MONTHS if language == "de" else {})
    return found


@functools.lru_cache(maxsize=4096)
def months_in(words: tuple[str, ...]) -> set[int | None]:
    """Each way to read the words as one month among weekdays; None stands for weekdays alone.

    They must all be of one language: "mar" is a month in English, and a Tuesday in Spanish.
    """
    found: set[int | None] = set() if words else {None}
    for language in f"{_LANGUAGES} {_WEEKDAYS_ONLY}".split() if words else ():
        months, weekdays = _vocabulary(language)
        others = [word for word in words if word not in weekdays]
        if len(others) <= 1:
            found.update(months[word] for word in others or words if word in months)
            found.update(() if others else [None])
    return found
