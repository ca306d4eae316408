import contextlib
import pickle

import pytest
from histories import SETTINGS, frame, generated

import jaxomni as jo
from jaxomni.catalogue import isolation


def failure_of_a_task():
    with contextlib.closing(isolation.Child()) as child:
        return child.run(pickle.dumps(None), 60)["failure"]


def test_a_worker_that_cannot_start_says_why(tmp_path, monkeypatch):
    (tmp_path / "jax.py").write_text("raise ImportError('built for another processor')")
    monkeypatch.syspath_prepend(tmp_path)
    expected = "A worker could not start: ImportError: built for another processor"
    assert failure_of_a_task() == expected


def test_a_worker_that_hangs_at_the_start_is_given_up(tmp_path, monkeypatch):
    (tmp_path / "jax.py").write_text("import time; time.sleep(600)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(isolation, "_START_SECONDS", 0.5)
    assert "no answer within 0.5 seconds" in failure_of_a_task()


def test_a_worker_that_exits_gives_its_status(tmp_path, monkeypatch):
    (tmp_path / "jax.py").write_text("import os; os._exit(7)")
    monkeypatch.syspath_prepend(tmp_path)
    assert "EXIT(7)" in failure_of_a_task()


@pytest.mark.slow
def test_a_worker_takes_this_jaxomni_and_the_cpu(tmp_path, monkeypatch):
    (tmp_path / "jaxomni").mkdir()
    (tmp_path / "jaxomni" / "__init__.py").write_text("raise ImportError('the wrong one')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    result = jo.plan_catalogue(frame(generated(30)).assign(sku="a"), SETTINGS)
    assert (list(result.products), result.failures) == (["a"], {})
