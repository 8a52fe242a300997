"""Workers and progress bars. joblib and tqdm are imported only on use."""

import contextlib
import io
import itertools
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeAlias

from ..model import checks

INTERRUPTED = "interrupted before it had finished"
_DIED = "its worker process died, as it does when memory runs out"
_GIVEN_UP = "not finished, because the workers kept dying"
_DEATHS = "TerminatedWorkerError", "KilledWorker"  # of loky and of Dask, which may not be installed
_MOST_DEATHS = 3  # in a row, after which the fault is in no one call
_UNBATCHED = 2000  # calls: a batch is lost whole, and sending so few singly costs a second or two
#: Calls a function on each tuple of arguments, and yields the results in order.
Runner: TypeAlias = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterable[Any]]


@contextlib.contextmanager
def workers(n_jobs: Any, ordered: bool = True, batched: bool = True) -> Iterator[Runner]:
    """A pool on joblib's active backend. ``joblib.parallel_config`` may set an `n_jobs` of None."""
    if n_jobs is not None:
        n_jobs = checks.count("n_jobs", n_jobs, minimum=-100_000, maximum=100_000)
    if n_jobs == 0:
        raise ValueError("n_jobs must be 1 or more, or -1 for all cores, not 0")
    # With one job Dask's backend would use the whole cluster. With joblib unused, none is set.
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        yield itertools.starmap
        return
    import joblib

    pool_of = partial(joblib.Parallel, n_jobs, batch_size="auto" if batched else 1)
    try:
        parallel = pool_of(return_as="generator" if ordered else "generator_unordered")
    except ValueError:  # this backend gives its results only all at once
        parallel = pool_of()
    with _standard_streams(), parallel as pool:
        yield lambda function, calls: pool(joblib.delayed(function)(*call) for call in calls)


def until_interrupted(
    function: Callable[..., Any],
    calls: list[tuple[Any, ...]],
    n_jobs: Any,
    progress: Any,
    label: str,
) -> list[Any]:
    """The result of each call, under one progress bar; or as text, the reason why it has none.

    A worker that dies takes the whole pool with it. The first unfinished call is then tried alone,
    so that the one at fault is found and the others go on.
    """
    results: dict[int, Any] = {}
    alone, deaths = False, 0
    with (
        contextlib.suppress(KeyboardInterrupt),
        progress_bar(progress, label, total=len(calls)) as bar,
    ):
        while pending := [i for i in range(len(calls)) if i not in results]:
            tried = pending[:1] if alone else pending
            try:
                with workers(n_jobs, ordered=False, batched=len(tried) > _UNBATCHED) as run:
                    for i, result in run(_numbered, ((function, i, calls[i]) for i in tried)):
                        results[i], deaths = result, 0
                        bar.update()
                alone = False
            except Exception as error:
                if type(error).__name__ not in _DEATHS:
                    raise
                if len(tried) == 1:
                    deaths += 1
                    results |= dict.fromkeys(tried, _DIED)
                    bar.update()
                if deaths == _MOST_DEATHS:
                    results = dict.fromkeys(pending, _GIVEN_UP) | results
                alone = len(tried) > 1
    return [results.get(i, INTERRUPTED) for i in range(len(calls))]


def _numbered(function: Callable[..., Any], number: int, call: tuple[Any, ...]) -> tuple[int, Any]:
    return number, function(*call)


@contextlib.contextmanager
def _standard_streams() -> Iterator[None]:
    """Stand-ins for those that are None, since joblib flushes both to start a process."""
    with contextlib.ExitStack() as stack:
        if sys.stdout is None:
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        if sys.stderr is None:
            stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
        yield


def progress_bar(progress: bool | None, label: str, **options: Any) -> Any:
    """A tqdm bar that appears after a second; if `progress` is None, only where someone looks."""
    with warnings.catch_warnings(action="ignore"):  # of a notebook without widgets
        from tqdm.auto import tqdm

    stream = sys.stderr  # None in a program without a console
    if stream is None or getattr(stream, "closed", False):
        progress = False
    elif progress is None:
        progress = "ipykernel" in sys.modules or (hasattr(stream, "isatty") and stream.isatty())
        options["delay"] = 1
    return tqdm(desc=label, disable=not progress, leave=False, **options)
