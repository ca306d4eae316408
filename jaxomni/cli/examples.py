"""example."""

from importlib import resources
from typing import Annotated

from typer import Argument

from jaxomni.runtime.errors import require_choice

EXAMPLES = {
    "sales": ("sales.csv", "half a year of generated, not real, daily sales"),
    "settings": ("settings.toml", "settings to plan those sales with"),
    "shop": ("shop.toml", "a problem with three channels and both services"),
    "fresh-food": ("fresh-food.toml", "lost sales, a shelf life, order days and a fixed cost"),
    "newsvendor": ("newsvendor.toml", "one period, one channel, mean and variance only"),
}


def example(
    name: Annotated[str | None, Argument(help="Leave out to list the examples.")] = None,
) -> None:
    """Print a commented file to start from."""
    if name is None:
        for key, (_, description) in EXAMPLES.items():
            print(f"{key:12}{description}")
        return
    name = {"problem": "shop", "history": "sales"}.get(name, name)
    require_choice("example", name, EXAMPLES)
    file = resources.files("jaxomni") / "examples" / EXAMPLES[name][0]
    print(file.read_text(encoding="utf-8"), end="")
