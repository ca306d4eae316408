import contextlib
import csv
import json
import socket
import sqlite3
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
from histories import SETTINGS, frame, generated

import jaxomni as jo
from jaxomni.files.stock.table import read_product_table
from jaxomni.planning.overrides import overridden

GOOD = ["00123", "1E5", "../../up", "=1+1", "<script>", *(f"P{i:02}" for i in range(10)), "new"]


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """Files for a small catalogue with two bad products, and its table from a local run."""
    folder = tmp_path_factory.mktemp("shop")
    frames = [frame(generated(40, seed=i)).assign(sku=sku) for i, sku in enumerate([*GOOD, "full"])]
    frames[-2] = frames[-2].tail(5)
    pd.concat(frames).to_csv(folder / "sales.csv", index=False)
    (folder / "settings.json").write_text(json.dumps(SETTINGS | {"initial": {"stock": 0}}))
    (folder / "products.csv").write_text(
        "sku,stock_store,store_capacity\n00123,50,\nfull,5000,10\nunsold,1,\n"
    )
    done = subprocess.run(
        command(folder, "local", "--workers", "1"), capture_output=True, text=True
    )
    assert done.returncode == 3, done.stderr
    assert [json.loads(done.stdout)[key] for key in ("planned", "failed")] == [len(GOOD), 2]
    return folder


def command(folder, out, *more):
    files = (
        folder / "sales.csv",
        "--settings",
        folder / "settings.json",
        "--products",
        folder / "products.csv",
    )
    return [sys.executable, "-m", "jaxomni", "plan", *files, "--out", folder / out, "--json", *more]


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def saved(folder):
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(folder / "progress.sqlite")) as db,
    ):
        return db.execute("SELECT count(*) FROM results").fetchone()[0]
    return 0


def wait_for_progress(process, folder):
    deadline = time.monotonic() + 300
    while saved(folder) < 2:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)


def assert_same_table(folder, out):
    assert (folder / out / "orders.csv").read_text() == (
        folder / "local" / "orders.csv"
    ).read_text()


@pytest.mark.slow
def test_bad_products_are_listed_and_never_ordered(shop):
    orders, failures = table(shop / "local" / "orders.csv"), table(shop / "local" / "failures.csv")
    assert list(orders[0])[:4] == ["sku", "store", "pickup", "online"]
    assert [row["sku"].lstrip("'") for row in orders] == sorted(GOOD)
    assert all(float(row[name]) > 0 for row in orders for name in jo.CHANNELS)
    reasons = {row["sku"]: row["reason"] for row in failures}
    assert "infeasible" in reasons["full"]
    assert "no sales" in reasons["unsold"]
    # The one script is the page's own, which sorts its table.
    assert (shop / "local" / "report.html").read_text().count("<script") == 1
    assert len(list((shop / "local").iterdir())) == 9


@pytest.mark.slow
def test_a_product_alone_gives_the_same_orders(shop):
    alone = jo.plan(shop / "sales.csv", SETTINGS, product="1E5").first_orders
    row = next(row for row in table(shop / "local" / "orders.csv") if row["sku"] == "1E5")
    assert {name: float(row[name]) for name in alone} == pytest.approx(alone, rel=1e-5)


@pytest.mark.slow
def test_a_killed_child_and_a_killed_command_lose_nothing(shop):
    with subprocess.Popen(
        command(shop, "killed", "--workers", "2"), stdout=subprocess.DEVNULL
    ) as process:
        wait_for_progress(process, shop / "killed")
        children = psutil.Process(process.pid).children()
        process.kill()
    assert psutil.wait_procs(children, timeout=60)[1] == [] or all(
        child.status() == psutil.STATUS_ZOMBIE for child in children if child.is_running()
    )
    finished = saved(shop / "killed")
    with subprocess.Popen(
        command(shop, "killed", "--workers", "1"), stdout=subprocess.PIPE
    ) as process:
        while saved(shop / "killed") == finished and process.poll() is None:
            time.sleep(0.05)
        children = psutil.Process(process.pid).children()
        max(children, key=lambda child: child.memory_info().rss).kill()
        assert 2 <= json.loads(process.communicate()[0])["reused"] == finished < len(GOOD)
    assert_same_table(shop, "killed")

    changed = pd.DataFrame(
        {
            "sku": ["00123", "full", "P01"],
            "stock_store": [50, 5000, 7],
            "store_capacity": [None, 10, None],
        }
    )
    files, execution = (shop / "sales.csv", shop / "settings.json"), jo.Execution(shop / "killed")
    again = jo.plan_catalogue(*files, products=changed, execution=execution)
    assert again.reused == len(GOOD) - 1


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table_though_a_worker_and_the_command_die(shop):
    port = free_port()
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, "--nthreads", "1", *local]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    scheduler = [*dask, "scheduler", "--port", str(port), *local]
    cluster = [subprocess.Popen(c, **quiet) for c in (scheduler, [*worker, "--no-nanny"], worker)]
    try:
        import distributed

        with distributed.Client(address, timeout=90) as client:
            client.wait_for_workers(2, timeout=90)
        with subprocess.Popen(command(shop, "dask", "--scheduler", address), **quiet) as process:
            wait_for_progress(process, shop / "dask")
            cluster[1].kill()
            assert saved(shop / "dask") < len(GOOD)
        assert process.returncode == 3
        assert_same_table(shop, "dask")

        with subprocess.Popen(command(shop, "rerun", "--scheduler", address), **quiet) as process:
            wait_for_progress(process, shop / "rerun")
            process.kill()
        done = subprocess.run(command(shop, "rerun", "--scheduler", address), capture_output=True)
        assert 2 <= json.loads(done.stdout)["reused"] < len(GOOD)
        assert_same_table(shop, "rerun")
    finally:
        for process in cluster:
            process.kill()
            process.wait()


def test_an_unreachable_scheduler():
    execution = jo.Execution(scheduler=f"tcp://127.0.0.1:{free_port()}")
    with pytest.raises(jo.InputError, match="No Dask scheduler answers"):
        jo.plan_catalogue(frame(generated(30)).assign(sku="a"), SETTINGS, execution=execution)


@pytest.mark.slow
def test_a_time_out_and_a_backtest():
    sales = pd.concat([frame(generated(40, seed=i)).assign(sku=f"P{i}") for i in range(2)])
    late = jo.plan_catalogue(sales[:40], SETTINGS, execution=jo.Execution(timeout=0.01))
    assert "more than 0.01 seconds" in late.failures["P0"]
    result = jo.backtest(sales, SETTINGS, 3)
    alone = jo.backtest(sales, SETTINGS, 3, product="P1").methods["jaxomni"]["avoidable_cost"]
    assert result.products["P1"]["jaxomni"] == pytest.approx(alone, rel=1e-4)
    assert result.to_dict()["methods"]["textbook"]["avoidable_cost"] > 0


def test_the_product_table(tmp_path):
    path = tmp_path / "products.csv"
    path.write_text(
        "SKU;Lead time;on_order_store;costs.holding.online;stock\n007;2;70|80,5;0,25;\n\n8;;;;3\n"
    )
    rows, shop = read_product_table(path, {}).rows, jo.load_settings(SETTINGS)
    problem = overridden(shop, rows["007", None]).problem(jo.Demand(5, 1))
    assert problem.initial.on_order.tolist() == [[70, 0, 0], [80.5, 0, 0]]
    assert problem.costs.holding[0].tolist() == [1.5, 1.4, 0.25]
    assert rows["8", None] == {"initial.stock": 3}
    for text, words in [
        ("sku,leadtim\na,1", "'lead_time'"),
        ("sku,stock\na,x", "row 2"),
        ("sku\na\na", "row 3"),
    ]:
        path.write_text(text)
        with pytest.raises(jo.InputError, match=words):
            read_product_table(path, {})
