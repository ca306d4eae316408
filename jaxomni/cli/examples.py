"""example and schema."""

import json
from typing import Annotated

from typer import Argument

from jaxomni.files import examples


def example(
    name: Annotated[str | None, Argument(help="Leave out to list the examples.")] = None,
) -> None:
    """Print a commented file to start from."""
    if name is None:
        for key, (_, description) in examples.EXAMPLES.items():
            print(f"{key:15}{description}")
        return
    print(examples.example(name).read_text(encoding="utf-8"), end="")


def schema(
    kind: Annotated[str, Argument(metavar="problem|network|settings", help="Which file.")],
) -> None:
    """Print the JSON Schema of a kind of file, for an editor to check it with."""
    from jaxomni.files.json_schema import json_schema

    print(json.dumps(json_schema(kind), indent=1))
