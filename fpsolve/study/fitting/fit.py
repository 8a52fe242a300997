"""`fit`: the parameters under which a table of trials is most likely."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model import checks
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings, warn_tolerance, warn_user
from ..parallel import INTERRUPTED, Runner, progress_bar, until_interrupted, workers
from . import columns
from .box import Box, Limit, base_names, check_limits
from .coding import Coding
from .design import Design, listed
from .groups import Fits, Group, levels_of
from .likelihood import Bound
from .objective import Objective
from .plots import Prediction
from .record import Record
from .report import doubts_and_record
from .result import Fit
from .search import search
from .trials import fingerprint_of, read, warn_of_shadows


def fit(
    model: Callable[..., Any],
    trials: Any,
    parameters: Mapping[str, float | tuple[float, float]],
    *,
    rt: str | None = None,
    correct: str | None = None,
    choice: str | None = None,
    upper: Any = None,
    untimed: Any = None,
    per_trial: Sequence[str] | str | None = None,
    depends_on: Mapping[str, Any] | None = None,
    by: Sequence[str] | str | None = None,
    starts: int = 3,
    seed: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Any:
    """Find the parameters under which the trials are most likely.

    Parameters
    ----------
    model : function
        Its arguments are matched by name to parameters and to columns of `trials` ("Stim Type" is
        ``stim_type``), and it is called for each distinct condition. It returns `free_response`;
        or without `rt`, `interrogate` or a bare probability of upper or of correct.
    trials : pandas.DataFrame
        A trial with no response has NaN for both its time and its outcome.
    parameters : dict
        Each parameter's ``(low, high)``, or its fixed value.
    rt : str, optional
        The column of response times, in the model's unit.
    correct, choice : str
        One of the two: the column of "correct"/"error", or of "upper"/"lower". Either may be coded
        1/0, 1/−1 or True/False. With N states a choice is an index.
    upper : optional
        The label in the `choice` column that means upper, if it has two labels of its own.
    untimed : optional
        The response that has no time, as in go/no-go: an outcome, or its label. It counts by its
        probability; with ``[it, "undecided"]``, together with that of missing the deadline.
    per_trial : list of str, optional
        Columns that reach the model whole, as arrays over the trials of one condition in the
        table's order. It then answers for each of them, as with ``given=`` a list of schedules.
    depends_on : dict, optional
        ``{"b": "instruction"}`` gives b one value for each level of that column, or of a list of
        columns. They are named ``b[speed]``, …, and may have limits of their own.
    by : str or list of str, optional
        One fit for each level of these columns. A level that fails is kept with the reason, and
        Ctrl-C returns those that are finished.
    starts : int, default 3
        How many searches are begun, from the best of a space-filling design.
    seed : int, Generator or None, default 0
    n_jobs : int, optional
        Worker processes; −1 for all cores. By default one, or what ``joblib.parallel_config`` says.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    Fit, or with `by` a mapping from each level to its Fit
    """
    design = Design.of(rt, correct, choice, per_trial, upper, untimed, depends_on)
    limits = check_limits(parameters, design)
    columns.check_table(trials)
    starts, seed = checks.count("starts", starts, maximum=1000), checks.seed(seed)
    job = _Job(model, Coding.of(trials, design), limits, starts, seed)
    _check_columns(job, trials)
    if listed(by):
        return _fit_each(job, trials.copy(), listed(by), n_jobs, progress)
    with workers(n_jobs) as run, progress_bar(progress, "fit", unit=" points") as bar:
        best = -math.inf

        def tick(value: float) -> None:
            nonlocal best
            best = max(best, value)
            bar.set_postfix_str(f"log-likelihood {best:.2f}", refresh=False)
            bar.update()

        bound = job.bound(trials.copy())
        doubts, record, predictions = job.solved(bound, run, tick)
    for doubt in doubts:
        warn_user(doubt)
    return Fit(record, bound, predictions)


@dataclass(frozen=True)
class _Job:
    """All that a fit needs besides its trials."""

    model: Callable[..., Any]
    coding: Coding
    limits: dict[str, Limit]
    starts: int
    seed: int

    def bound(self, frame: Any) -> Bound:
        bound = Bound(self.model, read(self.model, frame, self.coding, base_names(self.limits)))
        box = Box.of(self.limits, bound.trials)
        bound.take_text_as_numbers(box.parameters(np.full(len(box.names), 1 / 2)))
        return bound

    def solved(
        self, bound: Bound, run: Runner, tick: Callable[[float], object]
    ) -> tuple[list[str], Record, tuple[Prediction, ...]]:
        objective = Objective(bound, Box.of(self.limits, bound.trials), run, tick)
        top, scored = search(objective, self.starts, self.seed)
        if scored.unresolved:
            warn_tolerance(
                f"the estimates may be off, because at the optimum {scored.unresolved[0]}"
            )
        return *doubts_and_record(objective, top, scored), scored.predictions


def _check_columns(job: _Job, frame: Any) -> None:
    """What would fail alike for every level of `by`."""
    design = job.coding.design
    if design.rt is not None:
        columns.label_of(frame, "rt", design.rt)
    warn_of_shadows(job.model, frame, base_names(job.limits))
    job.coding.warn_of_absence()
    for name in job.limits:
        own = dict(design.depends_on).get(name.partition("[")[0], ())
        known = levels_of(frame, own) if own and "[" in name else ()
        shown = [", ".join(map(str, level if len(own) > 1 else [level])) for level in known]
        if "[" in name and name.partition("[")[2][:-1] not in shown:
            raise ValueError(f"parameters has {name!r}, but depends_on gives it the levels {shown}")


def _fit_each(job: _Job, frame: Any, by: tuple[Any, ...], n_jobs: Any, progress: Any) -> Fits:
    levels = levels_of(frame, by)
    parts = {level: frame.iloc[rows] for level, rows in levels.items()}
    results = until_interrupted(
        _attempt, [(job, part) for part in parts.values()], n_jobs, progress, "fit"
    )
    groups = {}
    for (level, part), result in zip(parts.items(), results, strict=True):
        if isinstance(result, str):
            groups[level] = Group(None, result)
        else:
            doubts, record, predictions = result
            groups[level] = Group(Fit(record, job.bound(part), predictions), None, tuple(doubts))
    fits = Fits(by, groups, frame, _fingerprint(groups, levels))
    if failures := list(fits.failures.items()):
        first = f"The first, for {failures[0][0]!r}: {failures[0][1]}"
        if not fits and INTERRUPTED not in results:
            raise ValueError(f"every fit failed. {first}")
        warn_user(f"{len(failures)} of {len(groups)} fits failed; see .failures. {first}")
    if warned := [(level, group.warnings[0]) for level, group in groups.items() if group.warnings]:
        warn_user(
            f"{len(warned)} of {len(groups)} fits gave warnings; see the column 'warning' of "
            f".to_frame(). The first, for {warned[0][0]!r}: {warned[0][1]}"
        )
    return fits


def _fingerprint(groups: dict[Any, Group], levels: dict[Any, Array]) -> str | None:
    """That of one fit to the whole table; None unless every level has a fit."""
    parts = [group.fit._model.trials for group in groups.values() if group.fit is not None]
    if len(parts) < len(groups):
        return None
    order = np.argsort(np.concatenate(list(levels.values())))
    return fingerprint_of(parts[0].design, *np.hstack([part.responses for part in parts])[:, order])


def _attempt(job: _Job, frame: Any) -> tuple[list[str], Record, tuple[Prediction, ...]] | str:
    """One level's fit as plain data, with its warnings among the doubts; or why it has none."""
    with collected_warnings() as missed:
        try:
            doubts, record, predictions = job.solved(job.bound(frame), itertools.starmap, float)
        except Exception as error:
            notes = "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
            return f"{type(error).__name__}: {error}{notes}"
    return [*missed[:1], *doubts], record, predictions
