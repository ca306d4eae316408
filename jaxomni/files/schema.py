"""The keys and types of a problem file. Imports no JAX, so that a typo is reported at once.

Lengths and values are checked by `Problem`, which also serves problems built from arrays.
"""

import types
import typing
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    WithJsonSchema,
)

from jaxomni.files.disk import PathLike, blaming
from jaxomni.files.documents import read_document
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError, suggestion

VERSION = 1


def check_numbers(value: Any) -> Any:
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, list):
            check_numbers(item)
        elif isinstance(item, bool) or not isinstance(item, int | float):
            remedy = ", without quotes" if isinstance(item, str) else " or a list of numbers"
            raise ValueError(f"holds {item!r:.40}: give a number{remedy}")
    return value


def _by_channel(value: Any) -> Any:
    if not isinstance(value, dict):
        return check_numbers(value)
    for name, item in value.items():
        if name not in CHANNELS:
            raise ValueError(f"has the unknown channel '{name}'. {suggestion(name, CHANNELS)[:-1]}")
        check_numbers(item)
    return value


def open_as(infinity: float, check: Any = check_numbers) -> AfterValidator:
    """JSON has no infinity, so null stands for it."""

    def filled(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: filled(item) for name, item in value.items()}
        if isinstance(value, list):
            return [filled(item) for item in value]
        return infinity if value is None else value

    return AfterValidator(lambda value: check(filled(value)))


def _whole(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | float) or value % 1 != 0:
        raise ValueError(f"is {value!r:.40}: give a whole number")
    return int(value)


def _version(value: int) -> int:
    if value != VERSION:
        raise ValueError(f"is {value}: this jaxomni reads version {VERSION}. Upgrade it")
    return value


def shaped_as(shape: str) -> WithJsonSchema:
    """A mark for `json_schema`."""
    return WithJsonSchema({"shape": shape})


def _either(*schemas: dict) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": list(schemas)})


Numbers = Annotated[Any, AfterValidator(check_numbers), shaped_as("numbers")]
ByChannel = Annotated[Any, AfterValidator(_by_channel), shaped_as("numbers-by-channel")]
Limit = Annotated[Any, open_as(float("inf")), shaped_as("limits")]
Whole = Annotated[Any, AfterValidator(_whole), _either({"type": "integer"})]
_ISSUE = {"enum": ["oldest", "newest"]}
_NAME = {"type": ["string", "integer"]}
Version = Annotated[Whole, AfterValidator(_version)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)

    def given(self) -> dict[str, Any]:
        """The keys that the file sets; the defaults live with the model."""
        return {name: value for name, value in self if value is not None}


class LeadTimesTable(Table):
    order: Whole
    oshds: Whole = None
    max_delay: Whole = None


class CostsTable(Table):
    order: Numbers
    holding: ByChannel
    backlog: ByChannel = None
    oshds: Numbers = None
    delay: Numbers = None
    salvage: Numbers = None
    lost: ByChannel = None
    waste: ByChannel = None
    fixed: Numbers = None


class CapacityTable(Table):
    order: Limit = None
    store: Limit = None
    online: Limit = None


class InitialTable(Table):
    stock: ByChannel = None
    on_order: ByChannel = None
    oshds_in_transit: Numbers = None
    booked: Numbers = None
    ages: ByChannel = None


def _flags(value: Any) -> Any:
    if not isinstance(value, list) or any(item not in (0, 1) for item in value):
        raise ValueError(f"is {value!r:.40}: give a list with true or false for each period")
    return value


class OrderingTable(Table):
    open: Annotated[
        Any,
        AfterValidator(_flags),
        _either({"type": "array", "items": {"enum": [True, False, 0, 1]}}),
    ] = None
    pack: ByChannel = None
    minimum: ByChannel = None


class WeeklyOrderingTable(OrderingTable):
    weekdays: list[str] | None = None


class ShelfTable(Table):
    life: Whole = None
    issue: Annotated[Any, _either(_ISSUE, {"type": "object", "additionalProperties": _ISSUE})] = (
        None
    )


class ServicesTable(Table):
    oshds: bool | None = None
    delay: bool | None = None


class SupportTable(Table):
    lower: Annotated[Any, open_as(-float("inf"), _by_channel), shaped_as("limits-by-channel")] = (
        None
    )
    upper: Annotated[Any, open_as(float("inf"), _by_channel), shaped_as("limits-by-channel")] = None
    radius: Numbers = None
    budget: Numbers = None
    A: Numbers = None
    b: Numbers = None


class DeviationsTable(Table):
    forward: ByChannel
    backward: ByChannel


class DemandTable(Table):
    mean: ByChannel
    std: ByChannel = None
    alpha: Numbers = None
    correlation: Numbers = None
    impulse: Numbers = None
    scale: ByChannel = None
    loadings: Numbers = None
    revealed: Numbers = None
    covariance: Numbers = None
    support: SupportTable | None = None
    deviations: DeviationsTable | None = None


class ShopTables(Table):
    """What a problem file and a settings file share."""

    version: Version = VERSION
    periods: Whole
    lead_times: LeadTimesTable
    costs: CostsTable
    capacity: CapacityTable | None = None
    initial: InitialTable | None = None
    services: ServicesTable | None = None
    ordering: OrderingTable | None = None
    shelf: ShelfTable | None = None


class ProblemFile(ShopTables):
    demand: DemandTable
    warm_up: Whole = 0
    discount: float = 1.0


def _as_name(value: Any) -> Any:
    """A column may be given by its number."""
    return str(value) if type(value) is int else value


Name = Annotated[str | None, BeforeValidator(_as_name), _either(_NAME)]
Names = Annotated[
    list[str],
    BeforeValidator(lambda x: [_as_name(one) for one in (x if isinstance(x, list) else [x])]),
    _either(_NAME, {"type": "array", "items": _NAME}),
]


class HistoryTable(Table):
    """How to read a sales export; see docs/sales-history.md."""

    date_column: Name = None
    product_column: Name = None
    channel_column: Name = None
    units_column: Name = None
    location_column: Name = None
    count_rows: bool = False
    products_across: bool = False
    fill_down: bool = False
    ignore_column: Names = []
    where: Names = []
    store: Names = []
    pickup: Names = []
    online: Names = []
    ignore_channel: Names = []
    sheet: str | None = None
    encoding: str | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    decimal: Literal[".", ","] | None = None
    frequency: Literal["daily", "weekly", "monthly"] | None = None
    weekly: bool = False
    week_dates: Literal["start", "end"] | None = None
    missing: Literal["zero", "unknown", "error"] = "zero"
    blanks: Literal["unknown", "zero", "error"] = "unknown"
    returns: Literal["ignore", "net", "error"] = "ignore"
    drivers: Names = []
    stockout_column: Name = None
    in_stock_column: Name = None
    variant_column: Names = []
    sold_status: Names = []
    repeats: Literal["once", "add"] | None = None
    stray_dates: Literal["drop", "keep"] | None = None

    def channel_names(self) -> dict[str, list[str]]:
        return {name: getattr(self, name) for name in CHANNELS if getattr(self, name)}


class CalendarTable(Table):
    country: str | None = None
    region: Name = None
    events: dict[str, Any] | None = None
    closed: Any = None


class FitTable(Table):
    model: str | None = None
    coverage: float | None = None
    outliers: str | None = None
    silence: str | None = None


class PlanTable(Table):
    rule: str | None = None
    pack: ByChannel = None
    minimum: ByChannel = None
    service: float | None = None
    budget: float | None = None
    apart: bool | None = None


# Whole periods, or a time such as "10 days".
Time = Annotated[
    Any,
    AfterValidator(lambda value: value if isinstance(value, str) else _whole(value)),
    _either({"type": ["integer", "string"]}),
]


class SupplierTable(Table):
    lead_time: Time = None
    order_days: Names | None = None
    minimum_value: float | None = None
    most_units: float | None = None
    fee: float | None = None


class WarehouseTable(Table):
    name: Annotated[str, BeforeValidator(_as_name), _either(_NAME)]
    lead_time: Time = None
    holding: float | None = None
    transfer_cost: float | None = None
    send_days: Names | None = None


class PlanLeadTimesTable(LeadTimesTable):
    order: Time = None


class PlanCostsTable(CostsTable):
    order: Numbers = None
    holding: ByChannel = None
    yearly_holding: float | None = None


class SettingsFile(ShopTables):
    """What a problem file must give may come from the product table here, or have a default."""

    periods: Whole = None
    lead_times: PlanLeadTimesTable = PlanLeadTimesTable()
    costs: PlanCostsTable = PlanCostsTable()
    suppliers: dict[str, SupplierTable] | None = None
    warehouse: WarehouseTable | None = None
    ordering: WeeklyOrderingTable | None = None
    history: HistoryTable | None = None
    calendar: CalendarTable | None = None
    fit: FitTable | None = None
    plan: PlanTable | None = None


Schema = TypeVar("Schema", bound=Table)


def read_checked(path: PathLike, schema: type[Schema]) -> Schema:
    with blaming(path):
        return checked(read_document(path), schema)


def checked(document: Any, schema: type[Schema]) -> Schema:
    try:
        # Editors look for this key.
        return schema.model_validate({k: v for k, v in document.items() if k != "$schema"})
    except ValidationError as error:
        # A misspelt key also makes the right one go missing; the first is the cause.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(_in_words(faults[0], schema)) from None


def _in_words(fault: Any, schema: Any) -> str:
    key, value = ".".join(map(str, fault["loc"])), f"{fault['input']!r:.60}"
    match fault["type"]:
        case "extra_forbidden":
            path = fault["loc"][:-1]
            for name in path:
                if typing.get_origin(schema) is dict:
                    # The name is the user's own, as of a supplier or a lane.
                    schema = typing.get_args(schema)[1]
                    continue
                kind: Any = schema.model_fields[name].annotation
                schema = typing.get_args(kind)[0] if isinstance(kind, types.UnionType) else kind
            known = [field.alias or name for name, field in schema.model_fields.items()]
            hint = suggestion(str(fault["loc"][-1]), known)
            if key in ("ordering.weekdays", "calendar"):
                hint = "It needs dates, so it belongs in a settings file."
            if path[:1] == ("lanes",) and fault["loc"][-1] in ("capacity", "most", "limit"):
                hint = "Put it in a table under limits, with lanes and most."
            if key in ("warm_up", "discount"):
                hint = "It belongs in a problem file: a plan pays in full from today."
            elif key.endswith((".warm_up", ".discount")) and schema is not SupplierTable:
                hint = "In a problem file, put it at the top, above the first table."
            return f"unknown key {key} (set to {value}). {hint}"
        case "missing":
            return f"{key} is missing: add it. `jaxomni example` prints complete files."
        case "value_error":
            return f"{key} {fault['ctx']['error']}."
        case "model_type":
            return f"{key} is {value}: give a table of keys, such as [{key}] in TOML."
    return f"{key} is {value}: {fault['msg'].replace('Input should be', 'give')}."
