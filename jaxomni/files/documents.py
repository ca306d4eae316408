"""TOML and JSON, to and from plain Python values."""

import json
import math
import re
import tomllib
from pathlib import Path
from typing import Any

from jaxomni.files.disk import PathLike, decode, read_bytes
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError


def read_document(path: PathLike) -> dict[str, Any]:
    text, _ = decode(read_bytes(path, limits.DOCUMENT_BYTES))
    if not text.strip():
        raise InputError("is empty. `jaxomni example` prints files to start from.")
    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    too_deep = InputError(f"is nested more than {limits.NESTING} levels deep. Flatten it.")
    try:
        document = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except InputError:
        raise
    except ValueError as error:
        language = "JSON" if is_json else "TOML"
        line = re.search(r"line (\d+)", str(error))
        culprit = " " + repr(text.split("\n")[int(line[1]) - 1][:70]) if line else ""
        raise InputError(f"is not valid {language}: {error}. Mend the line{culprit}.") from None
    if not isinstance(document, dict):
        raise InputError(f"holds a {type(document).__name__}: give a table of keys and values.")
    level: list[Any] = [document]
    for _ in range(limits.NESTING):
        inner = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return document


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key '{key}' appears twice in one table. Keep one.")
        table[key] = value
    return table


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(plain(value), indent=indent, allow_nan=False) + "\n"


def plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
