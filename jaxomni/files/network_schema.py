"""The keys and types of a network file. Like `schema`, it imports no JAX."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field, WithJsonSchema

from jaxomni.files.schema import (
    VERSION,
    Limit,
    Names,
    Numbers,
    ProblemFile,
    Table,
    Version,
    Whole,
    check_numbers,
    checked,
    open_as,
    shaped_as,
)


def _by_point(value: Any) -> Any:
    for item in value.values() if isinstance(value, dict) else [value]:
        check_numbers(item)
    return value


def _flags(value: Any) -> Any:
    if any(item not in (0, 1) for item in (value if isinstance(value, list) else [value])):
        raise ValueError(f"is {value!r:.40}: give true or false, or one of them for each period")
    return value


ByPoint = Annotated[Any, AfterValidator(_by_point), shaped_as("numbers-by-point")]
_FLAG = {"enum": [True, False, 0, 1]}
_FLAGS = WithJsonSchema({"anyOf": [_FLAG, {"type": "array", "items": _FLAG}]})


class PointTable(Table):
    holding: Numbers
    backlog: Numbers = None
    lost: Numbers = None
    stock: Numbers = None
    salvage: Numbers = None


class LaneTable(Table):
    to: str
    source: str | None = Field(None, alias="from")
    lead_time: Whole = None
    cost: Numbers = None
    under_way: Numbers = None
    open: Annotated[Any, AfterValidator(_flags), _FLAGS] = None
    priority: Whole = None
    rescue: bool | None = None
    before_own_demand: bool | None = None


class LimitTable(Table):
    most: Limit
    lanes: Names = []  # noqa: RUF012
    points: Names = []  # noqa: RUF012


class BoxTable(Table):
    lower: Annotated[Any, open_as(-float("inf"), _by_point), shaped_as("limits-by-point")] = None
    upper: Annotated[Any, open_as(float("inf"), _by_point), shaped_as("limits-by-point")] = None


class PointDemandTable(Table):
    mean: ByPoint
    std: ByPoint
    alpha: Numbers = None
    correlation: Numbers = None
    impulse: Numbers = None
    scale: ByPoint = None
    support: BoxTable | None = None


class NetworkFile(Table):
    version: Version = VERSION
    periods: Whole
    warm_up: Whole = 0
    discount: float = 1.0
    points: dict[str, PointTable]
    lanes: dict[str, LaneTable]
    limits: dict[str, LimitTable] | None = None
    demand: PointDemandTable


def problem_tables(document: dict[str, Any]) -> ProblemFile | NetworkFile:
    """A network's file is known by its points."""
    if "points" in document or "lanes" in document:
        return checked(document, NetworkFile)
    return checked(document, ProblemFile)
