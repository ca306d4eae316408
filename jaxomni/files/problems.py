"""Problem files, in and out."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxomni.files.disk import PathLike, blaming
from jaxomni.files.documents import read_document, to_json
from jaxomni.files.network_schema import NetworkFile, problem_tables
from jaxomni.files.networks import network_document, network_of
from jaxomni.files.schema import (
    VERSION,
    DemandTable,
    ProblemFile,
    ShopTables,
    Table,
)
from jaxomni.files.writing import write_whole
from jaxomni.model.arrays import to_numpy
from jaxomni.model.channels import CHANNELS
from jaxomni.model.demand import AbstractDemand, Demand, FactorDemand
from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.model.parts import Capacity, Costs, Initial, LeadTimes, Services
from jaxomni.model.problem import Problem
from jaxomni.model.shelves import Ordering, Shelf
from jaxomni.model.support import Deviations, Support
from jaxomni.runtime.errors import InputError

_USUAL_FORM = ("std", "alpha", "correlation", "impulse", "scale")
_GENERAL_FORM = ("loadings", "revealed", "covariance")
_ORDERING = ("open", "pack", "minimum")


def load_problem(source: PathLike | Mapping[str, Any]) -> Any:
    """Read and check a problem. A fault raises `InputError`, which names the key.

    Args:
        source: A TOML or JSON problem file, or a dictionary of the same shape.

    Returns:
        The `Problem`, or a `Network` if the file has points.

    Examples:
        >>> import jaxomni as jo
        >>> jo.load_problem(jo.example("shop")).periods
        12
    """
    if isinstance(source, Mapping):
        return problem_of(problem_tables(dict(source)))
    with blaming(source):
        return problem_of(problem_tables(read_document(source)))


def save_problem(problem: AnyProblem, path: PathLike, *, comment: str = "") -> None:
    """Write a problem file, whole or not at all.

    Args:
        problem: What is to be decided, as from `load_problem`.
        path: JSON if the name ends in .json, else TOML.
        comment: Text for the head of a TOML file.

    Returns:
        Nothing.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("shop"))
        >>> jo.save_problem(problem, "copy.toml")
        >>> jo.load_problem("copy.toml").periods
        12
    """
    document = (
        network_document(problem) if isinstance(problem, Network) else problem_document(problem)
    )
    is_json = Path(path).suffix.lower() == ".json"
    write_whole(path, to_json(document, indent=1) if is_json else _to_toml(document, comment))


def shop_parts(tables: ShopTables) -> dict[str, Any]:
    """The arguments of `Problem` that a problem file and a settings file give alike."""

    def given(table: Table | None) -> dict[str, Any]:
        return table.given() if table else {}

    return {
        "capacity": Capacity(**given(tables.capacity)),
        "initial": Initial(**given(tables.initial)),
        "services": Services(**given(tables.services)),
        "ordering": Ordering(*(getattr(tables.ordering, key, None) for key in _ORDERING)),
        "shelf": Shelf(**given(tables.shelf)),
    }


def problem_of(tables: ProblemFile | NetworkFile) -> AnyProblem:
    if isinstance(tables, NetworkFile):
        return network_of(tables)
    lead_times, costs = LeadTimes(**tables.lead_times.given()), Costs(**tables.costs.given())
    parts: dict[str, Any] = shop_parts(tables) | {
        "warm_up": tables.warm_up,
        "discount": tables.discount,
    }
    return Problem(tables.periods, lead_times, costs, _demand(tables.demand), **parts)


def _demand(table: DemandTable) -> AbstractDemand:
    keys = table.given()
    if table.support:
        keys["support"] = Support(**table.support.given())
    if table.deviations:
        keys["deviations"] = Deviations(**table.deviations.given())
    general = [key for key in _GENERAL_FORM if key in keys]
    usual = [key for key in _USUAL_FORM if key in keys]
    if general and usual:
        raise InputError(
            f"demand.{general[0]} and demand.{usual[0]} belong to different forms: give either "
            f"{', '.join(_GENERAL_FORM)}, or {', '.join(_USUAL_FORM)}."
        )
    for key in _GENERAL_FORM if general else ("std",):
        if key not in keys:
            raise InputError(f"demand.{key} is missing: add it.")
    return FactorDemand(**keys) if general else Demand(**keys)


def problem_document(problem: Problem) -> dict[str, Any]:
    """The problem as the tables of its file, with repeated numbers written once."""
    problem = to_numpy(problem)
    costs, start, demand = problem.costs, problem.initial, problem.demand

    def series(values: np.ndarray) -> Any:
        return values.flat[0].item() if len(np.unique(values)) == 1 else values.tolist()

    def by_channel(values: np.ndarray, convert: Any = series) -> dict[str, Any]:
        return {name: convert(values[..., CHANNELS.index(name)]) for name in problem.channels}

    per_factor: Any = by_channel if isinstance(demand, Demand) else series
    model = {"mean": by_channel(demand.mean)}
    if isinstance(demand, Demand):
        model |= {"std": by_channel(demand.std), "alpha": demand.alpha.tolist()}
        model["correlation"] = demand.correlation.tolist()
        if len(demand.impulse):
            model["impulse"] = demand.impulse.tolist()
        if np.any(demand.scale[:, demand.present] != 1):
            model["scale"] = by_channel(demand.scale)
    else:
        model |= {key: np.asarray(getattr(demand, key)).tolist() for key in _GENERAL_FORM}
    sets = {key: value for key, value in vars(demand.support).items() if value is not None}
    model["support"] = {
        key: per_factor(value) if key in ("lower", "upper") else value.tolist()
        for key, value in sets.items()
    }
    if demand.deviations is not None:
        model["deviations"] = {k: per_factor(v) for k, v in vars(demand.deviations).items()}
    prices = {k: v for k, v in vars(costs).items() if v is not None}
    tables: dict[str, Any] = {
        "version": VERSION,
        "periods": problem.periods,
        **({"warm_up": problem.warm_up} if problem.warm_up else {}),
        **({"discount": problem.discount} if problem.discount < 1 else {}),
        "lead_times": {key: int(value) for key, value in vars(problem.lead_times).items()},
        "costs": {k: by_channel(v) if v.ndim == 2 else series(v) for k, v in prices.items()},
        "capacity": {
            k: series(v) for k, v in vars(problem.capacity).items() if np.isfinite(v).any()
        },
        "initial": {
            "stock": by_channel(start.stock),
            "on_order": by_channel(start.on_order, np.ndarray.tolist),
            "oshds_in_transit": start.oshds_in_transit.tolist(),
            "booked": start.booked.tolist(),
        },
        "services": dict(vars(problem.services)),
    }
    for name in set(problem.channels) - set(problem.lost_channels):
        tables["costs"].get("lost", {}).pop(name, None)
    if start.ages is not None:
        ages = by_channel(start.ages, np.ndarray.tolist)
        tables["initial"]["ages"] = {name: row for name, row in ages.items() if any(row[:-1])}
        for name in tables["initial"]["ages"]:
            del tables["initial"]["stock"][name]
    if problem.ordering.open is not None:
        tables["ordering"] = {"open": (problem.ordering.open > 0).tolist()}
    for key in _ORDERING[1:]:
        if (sizes := getattr(problem.ordering, key)) is not None:
            tables.setdefault("ordering", {})[key] = by_channel(sizes)
    if problem.shelf.life:
        issue = by_channel(np.array(problem.shelf.issue), str)
        tables["shelf"] = {"life": problem.shelf.life, "issue": issue}
    return tables | {"demand": model}


def _to_toml(document: dict[str, Any], comment: str) -> str:
    import tomlkit

    def styled(value: Any) -> Any:
        if isinstance(value, list) and any(isinstance(item, str) for item in value):
            return value
        if isinstance(value, list):
            return tomlkit.array(repr(value).lower()).multiline(
                bool(value) and isinstance(value[0], list)
            )
        if not isinstance(value, dict):
            return value
        short = all(isinstance(item, float) for item in value.values()) and set(value) <= {
            *CHANNELS
        }
        table = tomlkit.inline_table() if value and short else tomlkit.table()
        table.update({key: styled(item) for key, item in value.items()})
        return table

    heading = "".join(f"# {line}".rstrip() + "\n" for line in comment.splitlines())
    tables = {key: value for key, value in document.items() if value != {}}
    for key, value in tables.items():
        if isinstance(value, dict):
            tables[key] = tomlkit.table()
            tables[key].update({name: styled(item) for name, item in value.items()})
    return heading + tomlkit.dumps(tables)
