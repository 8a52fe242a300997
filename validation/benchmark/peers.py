"""Other ways to get the same answers, each with the settings that trade time for error."""

import logging
import warnings

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.special import exprel


def scipy_accuracy(m, times, cells, rtol):
    """Scharfetter–Gummel fluxes on `cells` even cells for each state, handed to SciPy's BDF."""
    edge = np.arccosh(1 + 10 * m)
    y = np.linspace(-edge, edge, cells + 1)
    h, faces = y[1] - y[0], (y[1:] + y[:-1]) / 2
    blocks = []
    for drift in (m, -m):
        peclet = (drift - 2 * np.sinh(faces)) * h / m
        up, down = m / h**2 / exprel(-peclet), m / h**2 / exprel(peclet)
        out = np.append(up, 0) + np.append(0, down) + 1
        blocks.append(sparse.diags_array([up, -out, down], offsets=[-1, 0, 1]))
    switch = sparse.eye_array(cells + 1)
    generator = sparse.block_array([[blocks[0], switch], [switch, blocks[1]]], format="csc")
    start = np.zeros((2, cells + 1))
    start[:, cells // 2] = 0.5
    solution = solve_ivp(
        lambda t, p: generator @ p, (0, times[-1]), start.ravel(), method="BDF", t_eval=times,
        jac=generator, rtol=rtol, atol=1e-3 * rtol,
    )  # fmt: skip
    above = np.clip(y / h + 0.5, 0, 1)
    return np.append(above, 1 - above) @ solution.y


def pyddm():
    """The module, without its running commentary."""
    import pyddm

    logging.getLogger("pyddm").setLevel(logging.ERROR)
    pyddm.set_N_cpus(1)
    return pyddm


def _ideal_observer(m, bound, duration, dx, dt):
    """The ideal observer's belief alone, which is a diffusion with one state."""
    return pyddm().gddm(
        drift=lambda x: m * np.tanh(x / 2) - 2 * np.sinh(x), noise=np.sqrt(2 * m), bound=bound,
        mixture_coef=0, T_dur=duration, dx=dx, dt=dt,
    )  # fmt: skip


def pyddm_accuracy(m, times, dx, dt):
    """Accuracy is the mean of the larger posterior; the bounds are out of the belief's reach."""
    model = _ideal_observer(m, round(np.arccosh(1 + 10 * m), 1), times[-1], dx, dt)
    with warnings.catch_warnings(action="ignore"):
        masses = model.solve_numerical_implicit(return_evolution=True).pdf_evolution()
    confidence = 1 / (1 + np.exp(-np.abs(model.x_domain({}))))
    return np.interp(times, model.t_domain(), confidence @ masses * dx)


def pyddm_pdf(m, bound, times, dx, dt):
    """The density of correct responses, to a threshold that is constant or a function of time."""
    moving = callable(bound)
    model = _ideal_observer(m, (lambda t: bound(t)) if moving else bound, times[-1], dx, dt)
    with warnings.catch_warnings(action="ignore"):
        solution = model.solve()
    t = model.t_domain()
    either = solution.pdf("correct") + solution.pdf("error")  # its names for upper and lower
    return np.interp(times, t, either / (1 + np.exp(-(bound(t) if moving else bound))))


def pyddm_trial(drifts, leak, bound, schedule, t):
    """The density of an upper response at `t` along one schedule, on PyDDM's default grid."""
    switches, shown = np.array(schedule.switches), np.where(np.array(schedule.states) > 0, *drifts)

    def evidence(t):
        return shown[np.searchsorted(switches, t, side="right")]

    drift = (lambda t, x: evidence(t) - leak * x) if leak else evidence
    model = pyddm().gddm(drift=drift, bound=bound, mixture_coef=0, T_dur=round(t + 0.01, 2))
    with warnings.catch_warnings(action="ignore"):
        return np.interp(t, model.t_domain(), model.solve().pdf("correct"))
