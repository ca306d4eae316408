"""The two solvers of the robust rule against each other, and against RSOME."""

import numpy as np

import jaxomni as jo
from experiments.benchmark import exact_peers
from experiments.benchmark.harness import Row, measure, require_agreement
from experiments.instances import paper

ALPHAS = np.linspace(0, 0.45, 16)


def _instance(periods):
    # With more persistence the longer ones could not keep their space limits.
    return paper(periods + 1, alpha={100: 0.1, 365: 0.02}.get(periods, 0.3))


def _solve(periods, method):
    problem, solve = _instance(periods), jo.solve
    solve(_instance(2), method="cone")
    return lambda: solve(problem, method=method).bound


def _rsome(periods):
    import rsome.ro  # noqa: F401

    problem = _instance(periods)
    return lambda: exact_peers.rsome_bound(problem)


def _rows(work, ours, peers, tolerance=1e-5):
    """Our first call includes compiling. The slow peers run once."""
    (cold,), (warm,) = measure(ours), measure(ours, repeats=2, warm=True)
    for name, peer in peers.items():
        (theirs,) = measure(peer)
        require_agreement(work, warm.answer, theirs.answer, tolerance * np.abs(theirs.answer))
        yield Row(work, name, warm, theirs)
    yield Row(f"{work}, compiling included", "", cold)


def against_the_cone():
    for periods in (19, 49):
        peers = {"the cone method": (_solve, periods, "cone"), "RSOME with ECOS": (_rsome, periods)}
        yield from _rows(f"jax method, {periods} periods", (_solve, periods, "jax"), peers)


def long_horizons():
    peers = {"the cone method": (_solve, 100, "cone")}
    yield from _rows("jax method, 100 periods", (_solve, 100, "jax"), peers)
    yield Row("jax method, 365 periods, compiling included", "", *measure((_solve, 365, "jax")))


def _batch():
    import equinox as eqx
    import jax

    jax.config.update("jax_enable_x64", True)
    problem = paper(20)

    def bound(alpha):
        return jo.robust_bound(eqx.tree_at(lambda p: p.demand.alpha, problem, alpha))

    slopes = jax.jit(jax.vmap(jax.value_and_grad(bound)))
    return lambda: np.array(slopes(ALPHAS))


def _batch_in_every_leaf():
    import jax

    jax.config.update("jax_enable_x64", True)
    problems = jax.tree.map(lambda *leaves: np.stack(leaves), *(paper(20, a) for a in ALPHAS))
    slopes = jax.jit(jax.vmap(jax.value_and_grad(jo.robust_bound)))

    def work():
        bounds, gradients = slopes(problems)
        return np.array([bounds, gradients.demand.alpha])

    return work


def _in_turn():
    """As `jo.sweep` solves them, less its simulations."""
    from jaxomni.robust.envelope import solve_with_gradient
    from jaxomni.robust.form import RuleForm
    from jaxomni.robust.solving import following

    problems = [paper(20, alpha) for alpha in ALPHAS]

    def work():
        found, last = [], None
        for problem in problems:
            approach = following(last, "jax")
            last, gradient = solve_with_gradient(problem, RuleForm(), approach, centred=False)
            found.append((last.bound, gradient.demand.alpha))
        return np.array(found).T

    return work


def _one_by_one():
    import jax

    jax.config.update("jax_enable_x64", True)
    problems = [paper(20, alpha) for alpha in ALPHAS]
    slopes = jax.value_and_grad(lambda problem: jo.robust_bound(problem, method="cone"))
    slopes(problems[0])
    return lambda: np.array([(b, g.demand.alpha) for b, g in map(slopes, problems)]).T


def many_alphas():
    peers = {"the cone method": (_one_by_one,)}
    # At α = 0 the bound has a kink.
    tolerance = np.array([[1e-5], [5e-3]]) + np.outer([0, 10], ALPHAS == 0)
    for way, ours in (
        ("each from the last", _in_turn),
        ("under jit and vmap", _batch),
        ("under jit and vmap, in every leaf", _batch_in_every_leaf),
    ):
        work = f"bounds and slopes for 16 values of α, 19 periods, {way}"
        yield from _rows(work, (ours,), peers, tolerance)
