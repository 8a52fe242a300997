"""The table of a cross-check: each row's test, and the verdict on all of them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betainc, ndtri, stdtr

from ..numerics.arrays import Array
from ..results.estimate import binomial_error
from ..results.interrogation import Interrogation
from ..results.sampled_trials import in_groups
from ..results.style import COLOURS, axes, draw, legend_above, table
from ..results.time_course import TimeCourse

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: The chance that a right answer fails, all of a table's rows taken together.
FALSE_ALARMS = 1e-3
ENOUGH = 1000  # trials for the mean of a skewed time to be nearly normal
HEAVY_SHARE = 0.9  # of the responses that a simulation waits for, if their mean time is infinite
PAST_ATOM = 1 + 1e-4  # a quantile may lie on a jump of the cdf, or just short of one


def binomial_tails(solved: Any, seen: Any, trials: float, slack: Any) -> tuple[Array, Array]:
    """The chances of a share of at most, and of at least, what was `seen`.

    The probability is the one within `slack` of the `solved` that is nearest to that share.
    """
    p, count = np.clip(np.clip(seen, solved - slack, solved + slack), 0, 1), seen * trials
    below = np.where(count < trials, betainc(trials - count, count + 1, 1 - p), 1)
    return below, np.where(count > 0, betainc(count, trials - count + 1, p), 1)


def trials_worth(share: float, error: float) -> float:
    """The number of trials at which a `share` has this binomial error."""
    return max(share * (1 - share) / error**2, 1 / error)


def judged_or_sides(result: Any) -> tuple[str, str]:
    """The two outcomes to compare: right and wrong, unless given pulses leave only the sides."""
    return ("correct", "error") if "correct" in result.outcomes else ("upper", "lower")


@dataclass(frozen=True)
class Row:
    quantity: str
    solver: float
    sampler: float
    standard_error: float
    z: float

    @classmethod
    def share(cls, quantity: str, solved: float, seen: float, trials: float, slack: float) -> "Row":
        """Compare a probability by the exact binomial test, which holds for rare events too."""
        below, above = binomial_tails(solved, seen, trials, slack)
        gap = seen - np.clip(seen, solved - slack, solved + slack)
        z = float(-np.sign(gap) * min(ndtri(above if gap > 0 else below), 0))
        return cls(
            quantity, float(solved), float(seen), float(binomial_error(seen, trials)), z + 0.0
        )

    @classmethod
    def filtered(
        cls, quantity: str, solved: float, seen: float, error: float, degrees: float, slack: float
    ) -> "Row":
        """Compare a probability whose `error` is itself an estimate, with so many `degrees`.

        It is tested as a share of as many trials as would have that error, and Student's
        distribution then widens the tails.
        """
        z = cls.share(quantity, solved, seen, trials_worth(seen, error), slack).z
        if np.isfinite(z):
            z = float(-np.sign(z) * ndtri(stdtr(degrees, -abs(z))))
        return cls(quantity, float(solved), float(seen), float(error), z + 0.0)

    @classmethod
    def moment(cls, quantity: str, solved: float, seen: Any, error: float, slack: float) -> "Row":
        """Compare a mean, whose solved value is good to the relative error `slack`."""
        gap = np.sign(seen - solved) * max(abs(seen - solved) - slack * abs(solved), 0)
        return cls(quantity, float(solved), float(seen), float(error), gap / max(error, 1e-300))


def atomic_mean(
    quantity: str, solved: float, seen: Any, error: float, count: float, slack: float
) -> Row:
    """Compare a mean of `count` times that may all sit on one atom, and so show no spread.

    Its error is at least that of one trial in so many that took twice as long.
    """
    return Row.moment(quantity, solved, seen, max(error, abs(solved) / count), slack)


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck:
    """The answer of `cross_check`. Printing it shows the table.

    Attributes
    ----------
    passed : bool
        Whether every |z| is below `limit`.
    limit : float
        Set so that a right answer fails one check in a thousand, however many rows it has.
    solved, sampled : the two answers
    """

    solved: Any
    sampled: Any
    rows: tuple[Row, ...]

    @property
    def limit(self) -> float:
        return float(-ndtri(FALSE_ALARMS / (2 * len(self.rows))))

    @property
    def z(self) -> Array:
        """Each row's distance of the sampler from the solver, in standard errors."""
        return np.array([row.z for row in self.rows])

    @property
    def passed(self) -> bool:
        return bool((np.abs(self.z) < self.limit).all())

    def to_frame(self) -> "pd.DataFrame":
        """One row for each quantity: solver, sampler, standard_error, z."""
        return table(
            {name: [getattr(row, name) for row in self.rows] for name in Row.__annotations__}
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the sampled answer over the solved one."""
        if isinstance(self.solved, Interrogation):
            if np.ndim(self.solved.given):  # in the groups that the sampled points stand for
                ax = axes(ax, "", "")
                draw(ax, *in_groups(self.solved)[:2], "solver", {}, marker="_", markersize=12)
            else:
                # Given pulses, the answer's own plot is of the belief.
                marker = "_" if np.size(self.sampled.times) == 1 else ""
                ax = TimeCourse.plot(self.solved, ax, label="solver", marker=marker, markersize=12)
            drawn: Axes = self.sampled.plot(ax, label="sampler", color=COLOURS[6])
            return drawn
        drawn = self.solved.plot(ax)
        ax, solver_lines = drawn, len(drawn.lines)
        self.sampled.plot(
            ax, color=COLOURS[6], linestyle="", marker=".", markersize=3, drawstyle="default"
        )
        for k, line in enumerate(ax.lines[solver_lines:]):
            line.set_label("_" if k else "sampler")
            # A point above the solver's curve is the very thing to be seen.
            if (top := 1.03 * np.max(line.get_ydata())) > drawn.get_ylim()[1]:
                drawn.set_ylim(top=top)
        legend_above(drawn, 3)
        return ax

    def __repr__(self) -> str:
        width = max(len(row.quantity) for row in self.rows)
        lines = [f"{'':{width}}  {'solver':>11}  {'sampler':>11}  {'s.e.':>8}  {'z':>6}"]
        lines += [
            f"{r.quantity:{width}}  {r.solver:#11.6g}  {r.sampler:#11.6g}  "
            f"{r.standard_error:8.1e}  {r.z:6.2f}"
            for r in self.rows
        ]
        stimuli = (
            f" of each of {len(self.sampled):,} stimuli" if np.ndim(self.sampled.given) else ""
        )
        verdict = "passed" if self.passed else "FAILED"
        lines.append(
            f"{verdict}: largest |z| {np.abs(self.z).max():.2f}, limit {self.limit:.2f}, "
            f"{self.sampled.trials:,} trials{stimuli}"
        )
        return "\n".join(lines)
