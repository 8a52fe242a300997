import io
import os
import subprocess
import sys
import threading

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint, solve_ivp

import fpsolve as fp
from fpsolve.study.parallel import workers

HISTORY = fp.Schedule([+1, -1], [0.8])


def threads_of_sweep(**options):
    return set(fp.sweep(lambda k: threading.get_ident(), {"k": range(4)}, **options).value)


def threads_of_fit(**options):
    seen = set()

    def model(m):
        seen.add(threading.get_ident())
        world = fp.TwoState(m, 0, noise=1, prior=1)
        return fp.free_response(world, 1, observer=fp.Leaky(0))

    trials = pd.DataFrame({"correct": np.arange(100) < 75})
    fp.fit(model, trials, {"m": (0.1, 2)}, correct="correct", starts=1, **options)
    return seen


@pytest.mark.parametrize("threads", [threads_of_sweep, threads_of_fit])
def test_n_jobs_is_one_unless_it_is_configured(threads):
    here = {threading.get_ident()}
    assert threads() == here
    with joblib.parallel_config(backend="threading"):
        assert threads() == here
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert threads() - here
        assert threads(n_jobs=1) == here


def test_a_backend_that_cannot_stream_its_results():
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2), workers(None) as run:
        processes = list(run(os.getpid, [(), ()]))
    assert len(processes) == 2 and os.getpid() not in processes


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("progress", [None, True])
@pytest.mark.parametrize("stream", [None, closed()], ids=["none", "closed"])
def test_progress_with_nowhere_to_show_it(monkeypatch, stream, progress):
    monkeypatch.setattr(sys, "stderr", stream)
    assert threads_of_sweep(progress=progress) == {threading.get_ident()}
    assert threads_of_fit(progress=progress) == {threading.get_ident()}


def test_worker_processes_start_without_a_console():
    code = (
        "import sys, fpsolve as fp; sys.stdout = sys.stderr = None;"
        "table = fp.sweep(lambda x: 2 * x, {'x': [1, 2]}, n_jobs=2);"
        "print(table.value.tolist(), sys.stderr, file=sys.__stdout__)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "[2, 4] None\n"


def belief(m):
    return fp.noise_free(fp.TwoState(m), HISTORY, [1.0]).y[0]


def test_a_threaded_sweep_of_noise_free_keeps_its_points():
    grid = {"m": [1, 2, 3, 5, 8, 13, 21, 1e4]}
    with joblib.parallel_config(backend="threading", n_jobs=4):
        table = fp.sweep(belief, grid)
    assert table.value.tolist() == [belief(m) for m in grid["m"]]


@pytest.mark.parametrize(
    "one",
    [
        lambda: odeint(lambda y, t: 1.0, 0, [0, 1])[-1, 0],
        lambda: solve_ivp(lambda t, y: 1.0, (0, 1), [0], "LSODA", first_step=1).y[0, -1],
    ],
)
def test_a_discounting_may_integrate_something_itself(one):
    observer = fp.Discounting(lambda y: -y * one())
    found = fp.noise_free(fp.TwoState(5), fp.Schedule([+1]), 1, observer=observer)
    assert found.y[0] == pytest.approx(5 * (1 - np.exp(-1)), abs=1e-6)


def test_noise_free_may_be_called_from_within_lsoda():
    found = odeint(lambda y, t: belief(5) * t, 0, [0, 1], rtol=1e-3, atol=1e-3)[-1, 0]
    assert found == pytest.approx(belief(5) / 2, abs=3e-3)


def test_a_worker_that_dies_loses_only_its_own_point():
    def fragile(x):
        return os._exit(1) if x == 1 else x

    with pytest.warns(UserWarning, match="1 of 4 points failed.*worker process died"):
        table = fp.sweep(fragile, {"x": range(4)}, n_jobs=2)
    assert table.value.dropna().tolist() == [0, 2, 3]
