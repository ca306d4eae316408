"""Text from bytes whose encoding may not be marked."""

import re

from jaxomni.files.disk import marked_encoding
from jaxomni.runtime.errors import InputError

_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "cp936", "cp949"]
_STRAY = re.compile("[\udc80-\udcff]")


def decoded(content: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """The text, and a note if the encoding is a guess."""
    known = encoding or marked_encoding(content)
    try:
        return content.decode(known or "utf-8"), ()
    except LookupError:
        raise InputError(f"--encoding is '{encoding}': give one such as utf-8 or cp1252.") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"is not valid {known} ({error}). Name another --encoding.") from None
        start = content.rfind(b"\n", 0, getattr(error, "start", 0)) + 1

    lines = content[start : start + 2**22].split(b"\n")
    unusual = b"\n".join([line[:1000] for line in lines if not line.isascii()][:500])
    lenient = content.decode(errors="surrogateescape")
    stray = len(_STRAY.findall(lenient))
    if 3 * stray < len(re.findall(r"[^\x00-\x7f]", lenient[: 2**22])) - stray:
        mended = _STRAY.sub(
            lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), lenient
        )
        return mended, (f"The text is UTF-8 but for {stray:,} byte(s), which were read as cp1252.",)
    chosen = _guess(unusual)
    cells = re.split(r'[\n\r\t;|,"]', unusual.decode(chosen, errors="replace"))
    odd = [cell.strip() for cell in cells if not cell.isascii()] or [""]
    name = next((cell for cell in odd if re.search("[A-Za-z]", cell)), odd[0])
    note = (
        f"The text is not UTF-8, and was read as {chosen}, which gives '{name:.40}'. "
        "If that is misspelt, name another with --encoding."
    )
    return content.decode(chosen, errors="replace"), (note,)


def _guess(unusual: bytes) -> str:
    from charset_normalizer import from_bytes

    guesses = from_bytes(unusual, cp_isolation=_CODE_PAGES)
    best = guesses.best()
    # Western European is by far the likeliest, so another must be clearly better.
    western = any("cp1252" in g.could_be_from_charset and g.chaos <= 0.1 for g in guesses)
    if best is not None and not western and re.search(rb"[\x80-\xff]{3}", unusual):
        return best.encoding
    # Inside a word these bytes are Central European letters, and Western signs such as ¹ and ³.
    central = re.search(rb"[A-Za-z][\xb9\xb3\xbf\xbe\xa5\xa3\xaf\x9d\x8d\x8f][a-z]", unusual)
    return "cp1250" if central else "cp1252"
