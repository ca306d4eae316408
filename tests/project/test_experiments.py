import jax
import numpy as np
import pandas as pd
import pytest
from problems import case

from experiments.instances import paper, peak
from experiments.paper.__main__ import main


@pytest.mark.parametrize(
    ("name", "problem"), [("paper-20", paper(20)), ("paper-50", paper(50)), ("peak", peak())]
)
def test_the_instances_are_the_reference_ones(name, problem):
    for ours, theirs in zip(jax.tree.leaves(problem), jax.tree.leaves(case(name)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.long
def test_the_quick_mode_runs_and_resumes(tmp_path, capsys):
    arguments = ["--quick", "--out", str(tmp_path), "--workers", "1"]
    main(arguments)
    table = pd.read_csv(tmp_path / "table-5.csv")
    assert (table.hindsight < table.ungated_mean).all()
    assert (table.ungated_mean < table.bound).all()
    assert len(list(tmp_path.glob("table-*.png"))) == 4
    saved = sorted((tmp_path / "instances").glob("*moved*"))
    saved[0].unlink()
    main(arguments)
    assert "16 of 17 instances" in capsys.readouterr().out
    assert saved[0].exists()
