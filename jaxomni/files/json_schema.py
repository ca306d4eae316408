"""The JSON Schema of problem, network and settings files, made from the tables that check them."""

from typing import Any

from jaxomni.files.network_schema import NetworkFile
from jaxomni.files.schema import ProblemFile, SettingsFile
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import require_choice

_FILES = {"problem": ProblemFile, "settings": SettingsFile, "network": NetworkFile}


def json_schema(kind: str) -> dict[str, Any]:
    require_choice("schema", kind, _FILES)
    schema = _FILES[kind].model_json_schema()  # type: ignore[attr-defined]
    for name, kinds in (("numbers", ["number"]), ("limits", ["number", "null"])):
        each = {"$ref": f"#/$defs/{name}"}
        schema["$defs"][name] = {"type": [*kinds, "array"], "items": each}
        table = {"type": "object", "additionalProperties": False}
        table |= {"properties": dict.fromkeys(CHANNELS, each)}
        by = "point" if kind == "network" else "channel"
        if by == "point":
            table = {"type": "object", "additionalProperties": each}
        schema["$defs"][f"{name}-by-{by}"] = {"anyOf": [each, table]}
    schema["properties"]["$schema"] = {"type": "string"}
    heading = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return heading | _linked(schema) | {"title": f"A jaxomni {kind} file"}


def _linked(part: Any) -> Any:
    """Turns the tables' marks into references, which pydantic would have tried to follow."""
    if isinstance(part, list):
        return list(map(_linked, part))
    if not isinstance(part, dict):
        return part
    if "shape" in part:
        return {"$ref": f"#/$defs/{part['shape']}"}
    return {key: _linked(value) for key, value in part.items() if (key, value) != ("default", None)}
