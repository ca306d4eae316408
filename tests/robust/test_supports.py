import numpy as np
import pytest
from problems import (
    SEE_SIM,
    case,
    document,
    draw,
    edited,
    general_form,
    random_document,
    random_solution,
    see_sim,
)

import jaxomni as jo


@pytest.mark.parametrize(
    "row", SEE_SIM, ids=lambda row: f"{row['alpha']}-{row['backlog_over_holding']}"
)
def test_see_and_sim(row):
    assert jo.solve(see_sim(row), memory=0).bound == pytest.approx(row["static_bound"], rel=1e-3)
    assert jo.solve(see_sim(row)).bound == pytest.approx(row["affine_bound"], rel=1e-3)


def as_polyhedron(tables):
    support, periods = jo.load_problem(tables).demand.support, tables["periods"]
    offsets = np.append(np.tile(support.upper, periods), -np.tile(support.lower, periods))
    eye = np.eye(3 * periods)
    return edited(
        tables, demand__support={"A": np.vstack([eye, -eye]).tolist(), "b": offsets.tolist()}
    )


@pytest.mark.parametrize("seed", range(2))
def test_a_box_written_as_a_polyhedron(seed):
    problem = jo.load_problem(as_polyhedron(random_document(seed)))
    assert jo.solve(problem).bound == pytest.approx(random_solution(seed).bound, rel=1e-6)


def test_a_box_written_as_a_polyhedron_draws_the_same_paths():
    tables = random_document(0)
    z = draw(jo.load_problem(as_polyhedron(tables)))[0]
    np.testing.assert_allclose(z, draw(jo.load_problem(tables))[0], atol=1e-3)


def test_intersections_agree_between_the_forms_of_demand():
    tables = edited(random_document(0), demand__support__radius=4.0, demand__support__budget=9.0)
    bound = jo.solve(jo.load_problem(tables)).bound
    assert bound < random_solution(0).bound
    assert jo.solve(jo.load_problem(general_form(tables))).bound == pytest.approx(bound, rel=1e-6)


def test_draws_stay_in_every_set_and_keep_their_mean():
    normals = np.random.default_rng(0).normal(size=(3, 24))
    sets = {
        "demand__support__radius": 5.0,
        "demand__support__A": normals.tolist(),
        "demand__support__b": [50] * 3,
    }
    problem = jo.load_problem(edited(document("mixed-budget"), **sets))
    (z, drawn), demand = draw(problem), case("mixed").demand
    standard = z.reshape(-1, 8, 3) / demand.std
    squares = np.einsum("pti,ij,ptj->p", standard, np.linalg.inv(demand.correlation), standard)
    reach = [
        np.sqrt(squares.max()) / 5,
        np.abs(standard).sum((1, 2)).max() / 16,
        (z @ normals.T).max() / 50,
    ]
    np.testing.assert_allclose(reach, 1, atol=1e-4)
    assert np.abs(standard.mean(0)).max() < 5e-3
    assert "pulled back" in drawn.description
