import os

import joblib
import numpy as np
import pytest
from distributed import Client

import fpsolve as fp

GRID = {"m": [1, 5], "leak": np.array([0.0, 2.0, 4.0])}


def sweep(**options):
    return fp.sweep(
        lambda m, leak: {
            "accuracy": fp.interrogate(fp.TwoState(m), [1], observer=fp.Leaky(leak)).accuracy,
            "process": os.getpid(),
        },
        GRID,
        **options,
    )


def test_a_tidy_table_in_the_order_of_the_product():
    table = sweep()
    assert list(table) == ["m", "leak", "accuracy", "process"]
    assert table.m.tolist() == [1, 1, 1, 5, 5, 5] and table.leak.tolist() == [0, 2, 4] * 2
    assert table.accuracy.dtype == float and table.accuracy[3] == pytest.approx(
        0.69578702, abs=1e-6
    )


def test_worker_processes_give_the_same_numbers():
    table = sweep(n_jobs=2)
    assert os.getpid() not in set(table.process) and table.accuracy.equals(sweep().accuracy)


def test_the_same_call_runs_on_a_dask_cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", **options) as client, joblib.parallel_config(backend="dask"):
        table, workers = sweep(), set(client.run(os.getpid).values())
    assert set(table.process) <= workers and table.accuracy.equals(sweep().accuracy)


def test_a_failure_keeps_its_row_and_the_rest():
    def accuracy(leak):
        return {"accuracy": fp.stationary(fp.TwoState(5), observer=fp.Leaky(leak)).accuracy}

    with pytest.warns(UserWarning, match="2 of 3 points failed") as caught:
        table = fp.sweep(accuracy, {"leak": [-1, 0, 3]})
    assert len(caught) == 1 and "no stationary density" in table.failure[1]
    assert table.accuracy.isna().tolist() == table.failure.notna().tolist() == [True, True, False]


def test_a_missed_tolerance_comes_back_from_a_worker():
    with pytest.warns(fp.ToleranceWarning, match="1 of 2"):
        table = fp.sweep(
            lambda tol: fp.interrogate(fp.TwoState(5), 1, tol=tol).accuracy,
            {"tol": [1e-3, 1e-15]},
            n_jobs=2,
        )
    assert table.value.notna().all() and "above tol" in table.warning[1]


def test_the_progress_bar(capsys):
    fp.sweep(lambda x: x, {"x": [1, 2]}, progress=True)
    assert "sweep" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("grid", "error", "names"),
    [
        ({"m": 5}, TypeError, r"write \[5\]"),
        ({"m": []}, ValueError, "empty"),
        ({"n": [1]}, TypeError, "names in grid"),
        ({"m": range(10**12)}, ValueError, "limit"),
    ],
)
def test_bad_grids_are_named(grid, error, names):
    with pytest.raises(error, match=names):
        fp.sweep(lambda m: m, grid)
