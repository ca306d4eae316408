"""Network files, in and out."""

from typing import Any

import numpy as np

from jaxomni.files.network_schema import NetworkFile
from jaxomni.files.schema import VERSION
from jaxomni.model.arrays import to_numpy
from jaxomni.model.demand import Demand
from jaxomni.model.network import Network
from jaxomni.model.network_parts import Lane, Limit, Point
from jaxomni.model.support import Support


def network_of(tables: NetworkFile) -> Network:
    box, demand = tables.demand.support, tables.demand.given()
    demand["support"] = Support(**box.given() if box else {})
    return Network(
        tables.periods,
        {name: Point(**table.given()) for name, table in tables.points.items()},
        {name: Lane(**table.given()) for name, table in tables.lanes.items()},
        Demand(**demand),
        {name: Limit(**table.given()) for name, table in (tables.limits or {}).items()},
        tables.warm_up,
        tables.discount,
    )


def network_document(network: Network) -> dict[str, Any]:
    """The network as the tables of its file, with repeated numbers written once."""
    parts = to_numpy(network)._parts()
    demand = parts.pop("demand")

    def table(part: Point | Lane | Limit) -> dict[str, Any]:
        given = {key: x for key, x in vars(part).items() if x is not None and np.size(x)}
        return {"from" if key == "source" else key: _short(x) for key, x in given.items()}

    def by_point(values: np.ndarray) -> dict[str, Any]:
        return {name: _short(values[..., k]) for k, name in enumerate(demand.names)}

    pairs = demand.correlation[~np.eye(len(demand.names), dtype=bool)]
    model = {key: by_point(getattr(demand, key)) for key in ("mean", "std", "scale")} | {
        "alpha": demand.alpha.tolist(),
        "correlation": demand.correlation.tolist() if len(set(pairs)) != 1 else pairs[0].item(),
        **({"impulse": demand.impulse.tolist()} if len(demand.impulse) else {}),
        "support": {key: by_point(getattr(demand.support, key)) for key in ("lower", "upper")},
    }
    heading = {"version": VERSION, "periods": network.periods}
    heading |= {"warm_up": network.warm_up, "discount": network.discount}  # type: ignore[dict-item]
    tables = {kind: {name: table(x) for name, x in named.items()} for kind, named in parts.items()}
    return {**heading, **tables, "demand": model}


def _short(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        return value
    return np.ravel(value)[0].item() if len(np.unique(value)) == 1 else value.tolist()
