"""What OSHDS and ship-from-store save a chain of five stores: python -m experiments.five_stores"""

import jaxomni as jo
from experiments.instances import star

SERVICES = {
    "neither": (),
    "OSHDS": ("oshds",),
    "ship-from-store": ("ship",),
    "both": ("oshds", "ship"),
}
CORRELATIONS = 0.0, 0.5


def avoidable_cost(services, correlation):
    """A period's in the long run. Every unit is bought once at one price, which is left out."""
    terms = {"alpha": 0, "correlation": correlation, "price": 0, "services": services}
    short, long = (
        star(5, 40, **terms).replace(warm_up=10),
        star(5, 400, **terms).replace(warm_up=50),
    )
    rule = jo.train(short, "base-stock", stationary=True, paths=1024).rule
    return jo.simulate(long, rule, paths=4096).mean_per_period


if __name__ == "__main__":
    print("| services | independent demand | correlation 0.5 |\n|---|--:|--:|")
    plain = None
    for name, services in SERVICES.items():
        costs = [avoidable_cost(services, correlation) for correlation in CORRELATIONS]
        plain = plain or costs
        savings = (
            f" ({1 - x / y:.1%} less)" * bool(services) for x, y in zip(costs, plain, strict=True)
        )
        cells = (f"{cost:.1f}{saving}" for cost, saving in zip(costs, savings, strict=True))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
