"""The bakery chain's 35 shops behind one warehouse: python -m experiments.warehouse DATA_FOLDER

The sales are real. The warehouse and the costs are made up.
"""

import sys
from pathlib import Path

import jaxomni as jo

DAYS = 112
SETTINGS = {
    "history": {"location_column": "store", "drivers": ["promotion"]},
    "calendar": {"country": "DE", "region": "BW"},
    "lead_times": {"order": 2},
    "costs": {"order": 15.5, "holding": 1.5, "backlog": 20.5},
    "plan": {"pack": 1, "apart": True},
}
WAREHOUSES = {
    "holding as in the shops": {},
    "holding at a third of theirs": {"holding": 0.5},
}
METHODS = ("jaxomni", "same_forecast", "textbook")

if __name__ == "__main__":
    sales = Path(sys.argv[1]) / "bakery-chain.csv.gz"
    print(f"| warehouse | {' | '.join(METHODS)} | saving |\n|---|{'--:|' * 4}")
    for name, terms in WAREHOUSES.items():
        settings = SETTINGS | {"warehouse": {"name": "Depot", "lead_time": 1} | terms}
        result = jo.backtest_catalogue(sales, settings, DAYS)
        assert not result.failures | result.held, result.failures | result.held
        found = result.to_dict()["methods"]
        cells = (
            f"{found[m]['avoidable_cost']:,.0f} ({found[m]['fill_rate']:.1%})" for m in METHODS
        )
        saving = 1 - result.total("jaxomni") / result.total("same_forecast")
        print(f"| {name} | {' | '.join(cells)} | {saving:.1%} |", flush=True)
