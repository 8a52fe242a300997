from functools import partial

import matplotlib
import pytest
from hypothesis import settings

import fpsolve as fp
from fpsolve.solve.states import interrogation
from validation.cases import integrator

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=[partial(fp.Leaky, 0), integrator], ids=["closed form", "finite volumes"])
def perfect(request):
    """Makes a perfect integrator, for each of the two methods that can solve it."""
    return request.param


@pytest.fixture
def lattice_only(monkeypatch):
    """Keeps the choices among N states from their closed form, and from Fourier's series."""
    monkeypatch.setattr(interrogation, "is_gaussian", lambda _: False)
    monkeypatch.setattr(interrogation.Channel, "of", lambda *_: None)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
