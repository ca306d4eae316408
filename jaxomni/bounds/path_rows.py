"""The rows and columns of one path's linear program. Each name stands for H of them."""

from typing import Any

import numpy as np
from scipy import sparse

from jaxomni.model.channels import ONLINE, PICKUP, STORE
from jaxomni.model.problem import Problem


def columns(problem: Problem) -> tuple[sparse.csc_array, np.ndarray, np.ndarray]:
    """The matrix, the costs and the upper bounds.

    Rows: three balances, the supplier, the store's space and online space; then `_shelf_rows`.
    """
    periods, lead, costs = problem.periods, problem.lead_times, problem.costs
    now = sparse.eye_array(periods)

    def later(wait: int) -> Any:
        return sparse.eye_array(periods, k=-wait) if wait < periods else 0 * now

    def during(first: int, last: int) -> Any:
        return sum((later(wait) for wait in range(first, min(last, periods))), 0 * now)

    # Stock that is left is no more than what came in so lately that it has not spoilt.
    young = max(problem._ages - 1, 0)
    salvage, found = costs.salvage * (np.arange(periods) == periods - 1), []
    for c, space in ((STORE, "store"), (PICKUP, "store"), (ONLINE, "online")):
        exists = problem.demand.present[c]
        ordered = {c: -later(lead.order), "supplier": now}
        ordered["fresh", c] = -during(lead.order, lead.order + young)
        held = {c: now - later(1), space: now, ("waiting", c): -now, ("fresh", c): now}
        owed = {row: -block for row, block in held.items()}
        found.append((ordered, costs.order, exists & problem.ordering._flags(periods)))
        found.append((held, costs.holding[:, c] - salvage, exists))
        found.append((owed, costs.backlog[:, c] + salvage, exists))
    shipped = {STORE: -later(lead.oshds), ONLINE: now, ("lost", ONLINE): -now}
    shipped["waiting", STORE] = -during(0, lead.oshds)
    shipped["fresh", STORE] = during(0, lead.oshds) - during(0, young)
    found.append((shipped, costs.oshds, problem.services.oshds))
    for wait in range(lead.max_delay):
        delayed = {ONLINE: -now, "supplier": later(wait), "online": -now}
        delayed["fresh", ONLINE] = -during(0, young)
        found.append((delayed, costs.delay, problem.services.delay))
    for kind, c in _shelf_rows(problem):
        if kind == "lost":
            found.append(({c: -now, (kind, c): now}, costs.lost[:, c], True))
        elif kind == "fresh":
            found.append(({c: now}, costs.waste[:, c], True))
    rows = [*range(3), "supplier", "store", "online", *_shelf_rows(problem)]
    blocks = [[entries.get(row) for entries, _, _ in found] for row in rows]
    matrix = sparse.block_array(blocks, format="csc")
    matrix.eliminate_zeros()
    upper = [np.where(np.broadcast_to(exists, periods), np.inf, 0.0) for _, _, exists in found]
    return matrix, np.concatenate([cost for _, cost, _ in found]), np.concatenate(upper)


def _shelf_rows(problem: Problem) -> list[tuple[str, int]]:
    """Nobody waits where sales are lost, no more is lost than was asked for, and stock is fresh."""
    losing, ageing = problem._loses, problem.demand.present & bool(problem._ages)
    kinds = {"waiting": losing, "lost": losing, "fresh": ageing}
    return [(kind, c) for kind, channels in kinds.items() for c in range(3) if channels[c]]


def shelf_sides(problem: Problem, demands: np.ndarray) -> list[np.ndarray]:
    """(P, H) for each of `_shelf_rows`, from (P, H, 3) demands."""
    start, periods, life = problem.initial, problem.periods, problem._ages
    t, sides = np.arange(periods), []
    for kind, c in _shelf_rows(problem):
        shipments = start.oshds_in_transit * (c == STORE)
        on_its_way = np.array([shipments[k + 1 :].sum() for k in t])
        if kind == "waiting":
            sides.append(np.tile(on_its_way, (len(demands), 1)))
        elif kind == "lost":
            sides.append(np.maximum(demands[..., c], 0))
        else:
            # Returns, and shipments that were on their way, count as new.
            new = np.maximum(-demands[..., c], 0) + np.append(start.on_order[:, c], 0 * t)[t]
            new[:, 0] += shipments.sum() + max(start.stock[c], 0) * (start.ages is None)
            totals = np.pad(np.cumsum(new, axis=1), ((0, 0), (life, 0)))
            old = 0 if start.ages is None else np.array([start.ages[k + 1 :, c].sum() for k in t])
            sides.append(totals[:, life + t] - totals[:, t + 1] + old - on_its_way)
    return sides
