"""`fit`: the parameters under which a table of trials is most likely."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ...model import checks
from ...results.fit import Fit
from ...sample.arguments import check_seed
from ..parallel import progress_bar, workers
from .box import check_bounds
from .likelihood import Likelihood
from .regressors import pools_of
from .report import report
from .search import search
from .trials import read


def fit(
    model: Callable[..., Any],
    trials: Any,
    parameters: Mapping[str, tuple[float, float]],
    *,
    rt: str | None = None,
    correct: str | None = None,
    choice: str | None = None,
    per_trial: Sequence[str] | str | None = None,
    starts: int = 3,
    seed: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Find the parameters under which the trials are most likely.

    Parameters
    ----------
    model : function
        Its arguments are matched by name to parameters and to columns of `trials`, and it is
        called once for each distinct condition. It returns `free_response`, or without `rt`,
        `interrogate`.
    trials : pandas.DataFrame
        A trial with no response has NaN for both its time and its outcome.
    parameters : dict
        Each parameter's ``(low, high)``.
    rt : str, optional
        The column of response times, in the model's unit.
    correct, choice : str
        One of the two: the column of correct/error, or of upper/lower, coded 1/0, 1/−1 or
        True/False. With N states a choice is an index.
    per_trial : list of str, optional
        Columns that reach the model whole, as arrays over the trials of one condition in the
        table's order. It then answers for each of them, as with ``given=`` a list of schedules.
    starts : int, default 3
        How many searches are begun, from the best of a space-filling design.
    seed : int, Generator or None, default 0
    n_jobs : int, optional
        Worker processes; −1 for all cores. By default one, or what ``joblib.parallel_config`` says.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    Fit
    """
    box = check_bounds(parameters)
    data = read(model, trials, box.names, rt, correct, choice, per_trial)
    starts, seed = checks.count("starts", starts, maximum=1000), check_seed(seed)
    with workers(n_jobs) as run, progress_bar(progress, "fit", unit=" points") as bar:
        best = -math.inf

        def tick(value: float) -> None:
            nonlocal best
            best = max(best, value)
            bar.set_postfix_str(f"log-likelihood {best:.2f}", refresh=False)
            bar.update()

        likelihood = Likelihood(model, data, box, run, tick, pools_of(data.conditions))
        top, scored = search(likelihood, starts, seed)
    return report(likelihood, top, scored)
