"""The files that come with jaxomni, to start from."""

from importlib import resources
from pathlib import Path

from jaxomni.runtime.errors import require_choice

EXAMPLES = {
    "sales": ("sales.csv", "half a year of generated, not real, daily sales"),
    "settings": ("settings.toml", "settings to plan those sales with"),
    "export": ("export.csv", "a generated till export, with promotions and days sold out"),
    "upcoming": ("upcoming.csv", "the promotions planned for the days after that export"),
    "chain-sales": ("chain-sales.csv", "generated sales of ten products in three shops"),
    "chain-stock": ("chain-stock.csv", "that chain's stock export, with costs and suppliers"),
    "chain-depot": ("chain-depot.csv", "the same export, with a warehouse called Depot"),
    "chain-orders": ("chain-orders.csv", "its open purchase orders"),
    "chain": ("chain.toml", "its settings: a service target, and each supplier's terms"),
    "shop": ("shop.toml", "a problem with three channels and both services"),
    "fresh-food": ("fresh-food.toml", "lost sales, a shelf life, order days and a fixed cost"),
    "warehouse": ("warehouse.toml", "a network: a warehouse, two stores and a web shop"),
    "two-suppliers": ("two-suppliers.toml", "a network: one store, by sea or by air"),
    "newsvendor": ("newsvendor.toml", "one period, one channel, mean and variance only"),
}


def example(name: str) -> Path:
    """One of the files that come with jaxomni.

    Args:
        name: As `jaxomni example` lists them, such as "shop", "sales" or "settings".

    Returns:
        Its path.

    Examples:
        >>> import jaxomni as jo
        >>> jo.example("shop").name
        'shop.toml'
    """
    name = {"problem": "shop", "history": "sales"}.get(name, name)
    require_choice("example", name, EXAMPLES)
    return Path(str(resources.files("jaxomni") / "examples" / EXAMPLES[name][0]))
