"""The truth for a linear observer in a static world, with any thresholds and drift.

Without thresholds the belief has a Gaussian density φ, of mean m(t) and variance v(t). With them
it has φq, where q is the chance that the bridge from the start to (y, t) met neither:

    ∂q/∂t = D ∂²q/∂y² − c ∂q/∂y,    c = drift − leak·y + 2D(y − m)/v

All that is exponentially small in the early tail, or at a rare threshold, is in φ, so Chebyshev
collocation finds the flux to a relative accuracy. The late tail's decay is taken out of q step by
step. So is the tilt exp(γy) that a leak gives it; r is what is left.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import lu_factor, lu_solve
from scipy.special import exprel

from . import chebyshev
from .passage import DEEPEST, MARGIN, Passage, log_mass
from .shapes import Growth, slope

#: Coarse and fine: the nodes, the step in log t, and how far φ at the nearer threshold is below
#: its peak when the march starts, in nats. Before that the tangent approximation serves.
SIZES, STEPS, START_DEPTHS = (38, 46), (0.24, 0.2), (19, 22)
#: More nodes for each time that the start's least distance goes into the gap, since the march
#: then starts sooner, when the layer at the far threshold is thinner.
NODES_OFF_CENTRE = 3
#: Of Radau IIA: order 9 at the ends of a step, and 6 within it.
STAGES = 5
#: The nodes are tanh(CROWDING·x), since q has layers at the thresholds that are thin at first.
CROWDING = 2.5
#: A change of the gap's logarithm counts as this many changes of log t, in sizing a step.
GAP_WEIGHT = 2.0
#: A pulse dies away quickly in log t, and takes steps of this share.
PULSE_STEP = 0.8
#: No model of the survey takes half as many; a march that does has broken down.
MAX_STEPS = 400
#: Thresholds that speed away leave a front in q, which needs more nodes, and q exponentially small
#: beside them. The march ends when q's last Chebyshev coefficients reach these shares (coarse and
#: fine) of its slope there.
NODES_FOR_GROWTH, SPENT = 36, (1e-8, 1e-6)
#: Above this, one less the probability of a response has digits enough to be the survival.
MANY_LEFT = 1e-4
#: Gauss nodes for the mass of φq, enough for a φ that is a fiftieth of the gap wide.
_SURVIVAL_NODES = legendre.leggauss(200)
_OUTWARD = np.array([[-1], [1]])


@cache
def _radau():
    """The stages' times in a step of 1, and the matrix that integrates up to each."""
    times = (legendre.legroots([0] * (STAGES - 1) + [-1, 1]) + 1) / 2
    powers = np.arange(1, STAGES + 1)
    integrals = times[:, None] ** powers / powers
    return times, integrals @ np.linalg.inv(np.vander(times, increasing=True))


@cache
def _nodes(size):
    """The inner nodes in (−1, 1), their two derivatives, and the inward slopes at the ends."""
    x, derivative = chebyshev.grid(size)
    first = derivative * (np.tanh(CROWDING) * np.cosh(CROWDING * x) ** 2 / CROWDING)[:, None]
    inner = np.tanh(CROWDING * x[1:-1]) / np.tanh(CROWDING)
    return inner, first[1:-1, 1:-1], (first @ first)[1:-1, 1:-1], -_OUTWARD * first[[0, -1], 1:-1]


class _Bridge:
    """The coefficients. Places are x, from −1 at the lower threshold to 1 at the upper one."""

    def __init__(self, model):
        self.model, self.diffusion = model, model.noise**2 / 2

    def half_gap(self, t):
        return (self.model.upper(t) - self.model.lower(t)) / 2

    def gap_ratio(self, t):
        """The gap, over the distance from the start to the nearer threshold."""
        model = self.model
        nearest = min(model.upper(t) - model.start, model.start - model.lower(t))
        return 2 * self.half_gap(t) / nearest

    def place(self, x, t):
        return self.model.lower(t) + (x + 1) * self.half_gap(t)

    def score(self, y, t):
        """(y − m)/√v and log √v, arranged so that neither overflows for an unstable observer."""
        model, rate = self.model, abs(self.model.leak)
        growth = max(-model.leak, 0) * t
        if callable(model.drift):
            mean = model.start + model.drift.integral(t)
        else:
            mean = model.start * np.exp(-model.leak * t - growth)
            mean = mean + model.drift * t * exprel(-rate * t)
        sd = model.noise * np.sqrt(t * exprel(-2 * rate * t))
        return (y * np.exp(-growth) - mean) / sd, np.log(sd) + growth

    def log_free(self, x, t):
        z, log_sd = self.score(self.place(x, t), t)
        return -(z**2 + np.log(2 * np.pi)) / 2 - log_sd

    def speed(self, x, t):
        """c, as seen from the moving node."""
        model, y = self.model, self.place(x, t)
        drift = model.drift(t) if callable(model.drift) else model.drift
        z, log_sd = self.score(y, t)
        c = drift - model.leak * y + 2 * self.diffusion * z * np.exp(-log_sd)
        return c - slope(lambda s: self.place(x, s), t)

    def tilt(self, t):
        """γ times the half gap: q = exp(tilt·x)·r."""
        if not self.model.leak:
            return 0 * t
        gamma = -self.model.drift * np.tanh(self.model.leak * t / 2) / (2 * self.diffusion)
        return gamma * self.half_gap(t)

    def log_tangent(self, t):
        """The log density at both thresholds if each were its own tangent: exact as t → 0."""
        return self.log_free(_OUTWARD, t) + np.log(_OUTWARD * self.speed(_OUTWARD, t))

    def initial(self, x, t):
        """r at an early time, when it is two exponential layers."""
        steepness = np.abs(self.speed(_OUTWARD, t)) * self.half_gap(t) / self.diffusion
        return np.expm1(-steepness * (1 - _OUTWARD * x)).prod(axis=0) * np.exp(-self.tilt(t) * x)

    def generators(self, size, t):
        """The matrices of ∂r/∂t at the times `t`."""
        x, first, second, _ = _nodes(size)
        t = t[:, None]
        half, tilt = self.half_gap(t), self.tilt(t)
        diffusion, speed = self.diffusion / half**2, self.speed(x, t) / half
        matrices = diffusion[..., None] * second + (2 * diffusion * tilt - speed)[..., None] * first
        diagonal = np.arange(len(x))
        matrices[:, diagonal, diagonal] += (diffusion * tilt - speed) * tilt - slope(
            self.tilt, t
        ) * x
        return matrices

    def early_time(self, depth):
        """When φ at a threshold first comes within `depth` nats of its peak."""
        t = self.half_gap(0.0) ** 2 / self.diffusion * np.geomspace(1e-10, 1, 400)
        z = _OUTWARD * self.score(self.place(_OUTWARD, t), t)[0]
        return t[np.argmax(z.min(axis=0) < np.sqrt(2 * depth)) - 1]

    def step(self, t, size):
        """A step that changes log t and the gap's logarithm by about `size` together."""
        size *= PULSE_STEP if callable(self.model.drift) else 1
        ends = t * np.exp(size * np.linspace(0, 1, 9))
        gap_change = np.abs(np.log(self.half_gap(ends) / self.half_gap(t)))
        return np.interp(size, np.log(ends / t) + GAP_WEIGHT * gap_change, ends) - t

    def log_survival(self, r, t):
        x, weights = _SURVIVAL_NODES
        unmapped = np.arctanh(x * np.tanh(CROWDING)) / CROWDING
        r = chebyshev.interpolation(len(r) + 2, unmapped)[:, 1:-1] @ r
        logs = self.log_free(x, t) + self.tilt(t) * x
        return logs.max() + np.log(self.half_gap(t) * (weights * r) @ np.exp(logs - logs.max()))


def _radau_step(generators, r, step):
    """r at each stage. The stage equations are solved in the form that is block diagonal in L."""
    inverse = np.linalg.inv(_radau()[1]) / step
    size, nodes = len(r), np.arange(len(r))
    system = np.zeros((STAGES, size, STAGES, size))
    system[np.arange(STAGES), :, np.arange(STAGES), :] = -generators
    system[:, nodes, :, nodes] += inverse
    factors = lu_factor(system.reshape(STAGES * size, -1).T, overwrite_a=True, check_finite=False)
    source = np.outer(inverse.sum(axis=1), r).ravel()
    return lu_solve(factors, source, trans=1, check_finite=False).reshape(STAGES, size)


def _march(bridge, t, fine):
    """The steps' ends, log(flux/φ) at their stages (steps, stages, sides), and the log survival."""
    deadline, grows = bridge.model.deadline, isinstance(bridge.model.upper, Growth)
    size = SIZES[fine] + int(NODES_OFF_CENTRE * bridge.gap_ratio(t)) + grows * NODES_FOR_GROWTH
    x, _, _, inward = _nodes(size)
    fractions, integration = _radau()
    r, log_scale, decay = bridge.initial(x, t), 0.0, 0.0
    ends, ratios = [t], []
    for _ in range(MAX_STEPS):
        end = min(t + bridge.step(t, STEPS[fine]), deadline)
        step = end - t
        times = t + step * fractions
        half = bridge.half_gap(times)
        # The decay last seen is carried on as that of diffusion would be, as 1/gap².
        rates = decay / half**2
        generators = bridge.generators(size, times) + rates[:, None, None] * np.eye(len(x))
        stages = _radau_step(generators, r, step)
        log_scales = log_scale - step * integration @ rates
        flux = np.abs(stages @ inward.T) * bridge.diffusion / half[:, None]
        ratios.append(np.log(flux) + (log_scales + _OUTWARD * bridge.tilt(times)).T)

        masses = np.abs(stages).sum(axis=1)
        decay += np.log(masses[-2] / masses[-1]) / (times[-1] - times[-2]) * half[-1] ** 2
        r, log_scale, t = stages[-1] / masses[-1], log_scales[-1] + np.log(masses[-1]), end
        ends.append(t)
        log_flux = ratios[-1][-1] + bridge.log_free(_OUTWARD, t).ravel()
        receding = grows and half[-1] > 2 * bridge.half_gap(0.0)
        spent = receding and chebyshev.tail(np.pad(r, 1)) > SPENT[fine] * np.abs(inward @ r).min()
        if t == deadline or spent or not log_flux.max() > MARGIN * DEEPEST:
            return np.array(ends), np.array(ratios), log_scale + bridge.log_survival(r, t)
    raise RuntimeError(f"the bridge's march does not end for {bridge.model}")


def passage(model, fine):
    bridge = _Bridge(model)
    # Responses against the drift are rare, but come as early as they would with it.
    mirror = _Bridge(model.in_state(-1))
    begin = min(model.deadline / 2, *(b.early_time(START_DEPTHS[fine]) for b in (bridge, mirror)))
    ends, ratios, log_undecided = _march(bridge, begin, fine)

    # Each step's polynomial goes through its stages and the end of the step before.
    before = bridge.log_tangent(ends[:1]) - bridge.log_free(_OUTWARD, ends[:1])
    values = np.concatenate([np.vstack([before.T, ratios[:-1, -1]])[:, None], ratios], axis=1)
    polynomials = np.linalg.solve(np.vander(np.append(0, _radau()[0])), values)
    # The tangent approximation improves towards t = 0. The coarse answer keeps the error that it
    # has after the first step, which puts that much in doubt.
    log_marched = ratios[0, -1][:, None] + bridge.log_free(_OUTWARD, ends[1:2])
    offset = 0 if fine else log_marched - bridge.log_tangent(ends[1:2])

    def log_density(t):
        index = np.clip(np.searchsorted(ends, t) - 1, 0, len(ratios) - 1)
        powers = np.vander((t - ends[index]) / np.diff(ends)[index], STAGES + 1)
        logs = np.einsum("tp,tps->st", powers, polynomials[index]) + bridge.log_free(_OUTWARD, t)
        logs[:, t < begin] = bridge.log_tangent(t[t < begin]) + offset
        return logs

    first = bridge.early_time(-MARGIN * DEEPEST)
    # A φ that is narrow beside the gap is hard to integrate, but then many trials are left.
    left = -np.expm1(log_mass(log_density, first, ends[-1], fine))
    if left > MANY_LEFT:
        log_undecided = np.log(left)
    return Passage(log_density, first, ends[-1], log_undecided)
