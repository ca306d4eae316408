"""A product's past and its present, as the catalogue's rule is given them."""

import numpy as np
import pytest
from histories import SETTINGS, frame, generated

from jaxomni.catalogue.job import Job
from jaxomni.planning.planner import plan_history
from jaxomni.planning.pooled import past_of
from jaxomni.pooling.lesson import Lesson
from jaxomni.pooling.rule import first_layers

LOST = {"costs": {"order": 1, "holding": 0.02, "lost": 3}}


def shelves_of(changes, frequency="D"):
    job = Job.of(frame(generated(140), frequency), SETTINGS | changes, None)
    history, settings = job.histories(None, None)[0], job.settings_for((None, None))
    return history, settings, past_of(history, settings, np.ones((2, 140)), 140, 28)


@pytest.mark.parametrize(
    ("changes", "frequency", "count"),
    [
        ({}, "D", 3),
        ({"lead_times": {"order": 0}}, "MS", 3),
        ({"initial": {"stock": 300}, "plan": {"pack": 12}}, "7D", 1),
        (LOST | {"shelf": {"life": 4}, "ordering": {"weekdays": ["mon", "thu"]}}, "D", 3),
    ],
)
def test_today_is_told_as_the_past_was(changes, frequency, count):
    history, settings, shelves = shelves_of(changes, frequency)
    inputs = np.concatenate([past.outlook.inputs for _, past in shelves])
    assert len(shelves) == count and np.isfinite(inputs).all()
    # A network that changes nothing, and takes only days like those that it has seen.
    layers = [0 * layer for layer in first_layers(inputs.shape[1], np.random.default_rng(0))]
    lesson = Lesson(layers, inputs.min(0), inputs.max(0), 2, 5, 0.5, np.ones((2, 140)))
    plan = plan_history(history, settings, lesson=lesson)
    own, order = plan._decision.apart.sum(), sum(plan.first_orders.values())
    assert own == pytest.approx(sum(plan_history(history, settings).first_orders.values()), 1e-4)
    assert order != own and order == pytest.approx(own, rel=0.25)


@pytest.mark.parametrize(
    "changes",
    [
        {"capacity": {"order": 900}},
        {"costs": SETTINGS["costs"] | {"salvage": 0}},
        {"costs": SETTINGS["costs"] | {"oshds": 4}, "services": {"oshds": True, "delay": False}},
        {"plan": {"pack": 2000}},
    ],
)
def test_what_the_shelf_does_not_model_keeps_its_own_rule(changes):
    assert shelves_of(changes)[2] == []
