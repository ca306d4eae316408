"""Rule files: JSON with a version, a kind, and the rule's arrays under their field names."""

import numpy as np

from jaxomni.files.disk import PathLike, blaming
from jaxomni.files.documents import read_document, to_json
from jaxomni.files.schema import Numbers, Table, Version, checked
from jaxomni.files.writing import write_whole
from jaxomni.model.arrays import numbers, precise
from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.network import neural_rule
from jaxomni.network.echelon_rule import EchelonRule
from jaxomni.network.neural_rule import NetworkNeuralRule
from jaxomni.rules.affine import AffineRule
from jaxomni.rules.base import AbstractRule, check_rule, require_rule
from jaxomni.rules.base_stock import BaseStockRule
from jaxomni.rules.neural import FEATURES, NeuralRule
from jaxomni.rules.piecewise import PiecewiseRule
from jaxomni.rules.reorder_point import ReorderPointRule
from jaxomni.rules.stationary_neural import INPUTS, StationaryNeuralRule
from jaxomni.rules.tables import is_stationary
from jaxomni.runtime.errors import InputError, require_choice, suggestion

VERSION = 1

_BASE_STOCK: dict[str, tuple[int | str, ...]] = {
    "safety_stock": ("periods", 3),
    "trend_cover": ("periods", 3),
    "oshds_share": ("periods",),
    "delay_share": ("periods",),
    "order_cap": ("periods", 3),
    "loss_cover": ("periods", 3),
}
_TABLED = BaseStockRule, ReorderPointRule, EchelonRule
_OPTIONAL = ("order_cap", "loss_cover", "shelf_weights", "deep_weights")
# For each kind, its class and the axes of each array. A name stands for the same size throughout.
_KINDS: dict[str, tuple[type[AbstractRule], dict[str, tuple[int | str, ...]]]] = {
    "affine": (AffineRule, {"coefficients": ("periods", "decisions", "1 + factors")}),
    "piecewise": (
        PiecewiseRule,
        {
            "coefficients": ("periods", 5, "1 + factors"),
            "hinges": ("periods", 5, "breakpoints", "factors"),
            "breakpoints": ("breakpoints", "factors"),
        },
    ),
    "base-stock": (BaseStockRule, _BASE_STOCK),
    "neural": (
        NeuralRule,
        {
            **_BASE_STOCK,
            "noise": (3,),
            "hidden_weights": (2, "hidden units", FEATURES),
            "hidden_biases": (2, "hidden units"),
            "output_weights": (5, "hidden units"),
            "shelf_weights": (2, "hidden units", "inputs"),
            "deep_weights": ("hidden units", "1 + hidden units"),
        },
    ),
    "reorder-point": (
        ReorderPointRule,
        {
            "reorder_point": ("periods", 3),
            "order_up_to": ("periods", 3),
            "oshds_share": ("periods",),
            "delay_share": ("periods",),
        },
    ),
    "echelon": (
        EchelonRule,
        dict.fromkeys(("safety_stock", "trend_cover", "rescue_share"), ("periods", "lanes")),
    ),
    "network-neural": (
        NetworkNeuralRule,
        {
            "first_weights": ("hidden units", 1 + neural_rule.INPUTS),
            "second_weights": ("hidden units", "1 + hidden units"),
            "rescue_weights": ("hidden units", 1 + neural_rule.RESCUE_INPUTS),
            "output_weights": (2, "hidden units"),
        },
    ),
    "stationary-neural": (
        StationaryNeuralRule,
        {
            "first_weights": ("hidden units", 1 + INPUTS),
            "second_weights": ("hidden units", "1 + hidden units"),
            "output_weights": (2, "hidden units"),
        },
    ),
}
_KINDS |= {
    f"stationary-{kind}": (cls, {key: axes[1:] for key, axes in arrays.items()})
    for kind, (cls, arrays) in _KINDS.items()
    if cls in _TABLED
}


class _Heading(Table):
    version: Version
    kind: str


class _Array(Table):
    values: Numbers


class _Order(Table):
    """What the rows and columns of a network's rule stand for."""

    lanes: list[str] | None = None
    points_with_demand: list[str] | None = None


def save_rule(rule: AbstractRule, path: PathLike, problem: AnyProblem | None = None) -> None:
    """Write a rule as JSON, whole or not at all.

    Args:
        rule: A rule of a built-in kind.
        path: The file.
        problem: If it is a network, the file notes the order of its lanes for `load_rule` to check.

    Returns:
        Nothing.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> jo.save_rule(jo.normal_safety_stock(problem), "textbook.json")
    """
    require_rule(rule)
    kind = next((name for name, (cls, _) in _KINDS.items() if type(rule) is cls), None)
    if kind is None:
        raise InputError(
            f"The class {type(rule).__name__} has no file format. "
            "Save its arrays with equinox.tree_serialise_leaves."
        )
    if isinstance(rule, _TABLED) and is_stationary(rule):
        kind = f"stationary-{kind}"
    arrays = {key: np.asarray(x, float) for key, x in vars(rule).items() if x is not None}
    _check_arrays(kind, arrays)
    write_whole(
        path, to_json({"version": VERSION, "kind": kind, **_order_in(problem, rule), **arrays})
    )


def load_rule(path: PathLike, problem: AnyProblem | None = None) -> AbstractRule:
    """Read a rule file.

    Args:
        path: The file.
        problem: If given, check that the rule was made for it.

    Returns:
        A rule of the file's kind.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> rule = jo.solve(problem).rule
        >>> jo.save_rule(rule, "rule.json")
        >>> type(jo.load_rule("rule.json", problem)).__name__
        'AffineRule'
    """
    with blaming(path):
        document = read_document(path)
        if "kind" not in document:
            raise InputError(
                "kind is missing, so this is no rule file. `jaxomni solve` writes one."
            )
        kind = checked(
            {k: document.pop(k) for k in ("version", "kind") if k in document}, _Heading
        ).kind
        require_choice("kind", kind, _KINDS)
        cls, axes = _KINDS[kind]
        order = checked({k: document.pop(k) for k in _Order.model_fields if k in document}, _Order)
        for key in document.keys() - axes.keys():
            raise InputError(f"unknown key {key}. {suggestion(key, axes)}")
        arrays = {
            key: _array(document, key) for key in axes if key in document or key not in _OPTIONAL
        }
        _check_arrays(kind, arrays)
        rule = cls(**{key: precise(array) for key, array in arrays.items()})
        if problem is not None:
            check_rule(problem, rule, "The rule")
            _require_order(order, _order_in(problem, rule))
    return rule


def _order_in(problem: AnyProblem | None, rule: AbstractRule) -> dict[str, list[str]]:
    """The names that the rule's arrays rely on by their places."""
    if not isinstance(problem, Network) or isinstance(rule, NetworkNeuralRule):
        return {}
    graph = problem.graph
    points = {"points_with_demand": [graph.points[k] for k in graph.with_demand]}
    return {"lanes": list(graph.lanes)} | (points if isinstance(rule, AffineRule) else {})


def _require_order(saved: _Order, needed: dict[str, list[str]]) -> None:
    """A new name in an old place is taken for a renaming."""
    for key, names in needed.items():
        for place, name in enumerate(getattr(saved, key) or ()):
            if name in names and names.index(name) != place:
                raise InputError(
                    f"The rule has '{name}' in place {place + 1} of the {key.replace('_', ' ')}, "
                    f"and this network in place {names.index(name) + 1}. Put them in the rule's "
                    "order, or solve or train this network."
                )


def _array(document: dict, key: str) -> np.ndarray:
    if key not in document:
        raise InputError(f"{key} is missing, so the file is damaged. Write the rule again.")
    try:
        checked({"values": document[key]}, _Array)
    except InputError as error:
        raise InputError(str(error).replace("values", key, 1)) from None
    return numbers(document[key], key)


def _check_arrays(kind: str, arrays: dict[str, np.ndarray]) -> None:
    sizes: dict[int | str, int] = {}
    if "output_weights" in arrays and arrays["output_weights"].ndim:
        sizes["1 + hidden units"] = 1 + arrays["output_weights"].shape[-1]
    for key, array in arrays.items():
        axes = _KINDS[kind][1][key]
        needed = tuple(
            axis if isinstance(axis, int) else sizes.setdefault(axis, size)
            for axis, size in zip(axes, array.shape, strict=False)
        )
        if array.ndim != len(axes) or array.shape != needed or array.size == 0:
            raise InputError(
                f"{key} has shape {array.shape}, but must be {' × '.join(map(str, axes))}. "
                "Write the rule again."
            )
        if not np.isfinite(array).all():
            raise InputError(f"{key} holds {array[~np.isfinite(array)][0]}: give finite numbers.")
