"""What a report holds, and the wording that reports share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.model.problem import Problem
from jaxomni.report.tables import units

# (title, caption, the function that draws it from the result)
Plot = tuple[str, str, Callable[[Any], Any]]
ONE_SHELF = "One stock figure is one shelf for all channels; the files give its order under store."


def shelf_notes(problem: AnyProblem | None) -> list[str]:
    """What becomes of customers who are not served, and of goods that are not sold."""
    notes = ["Customers who are not served wait, at the backlog cost per period; none is lost."]
    if problem is None:
        return notes
    if losing := _losing(problem):
        others = "; the others wait" * (losing != problem.channels)
        notes = [f"Customers who are not served are lost ({', '.join(losing)}){others}."]
    if isinstance(problem, Problem) and (life := problem.shelf.life):
        notes.append(f"A unit can be sold for {counted(life, 'period')}, and is then thrown away.")
    if problem._beyond_robust:
        notes.append(f"There is no robust bound with {' or '.join(problem._beyond_robust)}.")
    return notes


def _losing(problem: AnyProblem) -> tuple[str, ...]:
    if isinstance(problem, Network):
        return tuple(problem.points[p] for p in problem.graph.losing)
    return problem.lost_channels


class Section(NamedTuple):
    title: str
    items: Sequence[Any]  # tables and plots
    closing: bool = False  # it comes after the warnings


@dataclass(frozen=True)
class Contents:
    command: str
    title: str
    lead: list[str]
    plots: Sequence[Plot]
    notes: list[str]
    seed: int = 0
    sheets: dict[str, list[dict]] = field(default_factory=dict)  # CSV files by name
    sections: Sequence[Section] = ()  # in the place of the result's tables, then `plots`


def orders_in_words(orders: dict[str, float], problem: Problem) -> str:
    places = {"store": "for the store", "pickup": "for pickup", "online": "for online"}
    *others, last = (f"{units(orders[name])} units {places[name]}" for name in problem.channels)
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
