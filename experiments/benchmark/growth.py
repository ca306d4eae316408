"""How time and memory grow. Each row's peer is the same work at ten times the size."""

import jaxomni as jo
from experiments.benchmark.harness import Row, measure, start_jax
from training.long_horizon import weekly_shop


def _simulate(periods, paths):
    start_jax()
    problem = weekly_shop(periods)
    rule = jo.normal_safety_stock(problem)
    return lambda: jo.simulate(problem, rule, paths=paths, sampler="random", details=False).mean


def _train(kind, periods, batch):
    start_jax()
    problem = weekly_shop(periods)
    return lambda: jo.train(problem, kind, steps=50, batch=batch, paths=256).mean


def _rows(work, turns, small, **larger):
    first, *others = measure(small, *larger.values(), repeats=turns, warm=True)
    for name, other in zip(larger, others, strict=True):
        yield Row(work, f"10 × the {name}", first, other)


def of_simulation(turns):
    yield from _rows(
        "simulate base-stock, 50 periods, 262,144 paths",
        turns,
        (_simulate, 50, 2**18),
        paths=(_simulate, 50, 10 * 2**18),
        horizon=(_simulate, 500, 2**18),
    )


def of_training(turns):
    for kind in ("base-stock", "neural"):
        yield from _rows(
            f"train {kind}, 50 periods, 50 steps of 256 paths",
            turns,
            (_train, kind, 50, 256),
            paths=(_train, kind, 50, 2560),
            horizon=(_train, kind, 500, 256),
        )
