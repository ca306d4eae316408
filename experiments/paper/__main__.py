"""python -m experiments.paper [--quick] [--out DIR]: run it again to resume after an interrupt."""

import argparse
import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict
from pathlib import Path

import pandas as pd
from rich.progress import track

from experiments.paper.cells import measure, start_worker, tables
from experiments.paper.figures import FIGURES


def measure_missing(cells, folder, workers):
    waiting = [cell for cell in cells if not (folder / f"{cell.name}.json").exists()]
    print(f"{len(cells) - len(waiting)} of {len(cells)} instances are done already.")
    spawn = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, spawn, start_worker, (folder.parent / "compiled",))
    try:
        running = {pool.submit(measure, cell): cell for cell in waiting}
        for future in track(as_completed(running), "Measuring", total=len(running)):
            draft = folder / f"{running[future].name}.part"
            draft.write_text(json.dumps(future.result()))
            draft.replace(draft.with_suffix(".json"))
    finally:
        pool.shutdown(cancel_futures=True)


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Rerun the paper's Tables V to VIII.")
    parser.add_argument("--quick", action="store_true", help="a few tiny instances")
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    parser.add_argument("--workers", type=int, default=min(os.cpu_count() or 1, 8))
    options = parser.parse_args(arguments)

    wanted, folder = tables(options.quick), options.out / "instances"
    folder.mkdir(parents=True, exist_ok=True)
    every = list(dict.fromkeys(cell for cells in wanted.values() for cell in cells))
    measure_missing(every, folder, options.workers)
    for name, cells in wanted.items():
        rows = (asdict(c) | json.loads((folder / f"{c.name}.json").read_text()) for c in cells)
        frame = pd.DataFrame(rows)
        frame.to_csv(options.out / f"{name}.csv", index=False)
        if name in FIGURES:
            FIGURES[name](frame).savefig(options.out / f"{name}.png", dpi=130)
    print(f"Tables and figures are in {options.out}.")


if __name__ == "__main__":
    main()
