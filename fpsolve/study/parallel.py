"""Workers and progress bars. joblib and tqdm are imported only on use."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from ..model import checks

#: Calls a function on each tuple of arguments, and yields the results in order.
Runner: TypeAlias = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterable[Any]]


@contextlib.contextmanager
def workers(n_jobs: Any) -> Iterator[Runner]:
    """A pool on joblib's active backend, which ``joblib.parallel_config`` chooses."""
    import joblib

    if n_jobs is not None:
        n_jobs = checks.count("n_jobs", n_jobs, minimum=-100_000, maximum=100_000)
    if n_jobs == 0:
        raise ValueError("n_jobs must be 1 or more, or -1 for all cores, not 0")
    backend = joblib.parallel.get_active_backend()[0]
    streams = getattr(backend, "supports_return_generator", False)
    with joblib.Parallel(n_jobs, return_as="generator" if streams else "list") as pool:
        yield lambda function, calls: pool(joblib.delayed(function)(*call) for call in calls)


def progress_bar(progress: bool | None, label: str, **options: Any) -> Any:
    """A tqdm bar that appears after a second; if `progress` is None, only where someone looks."""
    with warnings.catch_warnings(action="ignore"):  # of a notebook without widgets
        from tqdm.auto import tqdm

    if progress is None:
        progress = "ipykernel" in sys.modules or sys.stderr.isatty()
        options["delay"] = 1
    return tqdm(desc=label, disable=not progress, leave=False, **options)
