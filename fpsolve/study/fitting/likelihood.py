"""A model bound to a table of trials, and `likelihood`, which hands that to the user."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ...model.tolerance import DEFAULT, Search, call_within
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings, warn_user
from . import columns
from .box import base_names
from .calls import refusal_or
from .cautions import Cautions, median_time, other_unit
from .coding import Coding
from .design import Design
from .regressors import pools_of
from .scores import alternatives, checked
from .trials import Condition, Trials, read, warn_of_shadows
from .waiting import in_table_order, score_or_wait


@dataclass(eq=False)
class Bound:
    """A `model`, and the `trials` whose columns it takes."""

    model: Callable[..., Any]
    trials: Trials

    def __post_init__(self) -> None:
        self.pools = pools_of(self.trials.conditions)

    def take_text_as_numbers(self, values: Mapping[str, float]) -> None:
        """Numbers that are held as text reach the model as numbers, if it cannot use the text.

        As few columns as possible are converted. One that would serve in both forms is warned of.
        """
        frame, labels = self.trials.frame, dict.fromkeys(self.trials.labels.values())
        responses = columns.find(frame, self.trials.design.column)
        texts = [one for one in labels if one != responses and columns.is_numeric_text(frame[one])]
        if not texts:
            return

        def converted(chosen: Collection[Any]) -> Trials:
            return read(self.model, frame, self.trials.coding, base_names(values), chosen)

        def serves(chosen: Collection[Any]) -> bool:
            try:
                arguments = converted(chosen).conditions[0].arguments(values)
                with collected_warnings():
                    refusal_or(partial(self.model, **arguments))
            except (TypeError, LookupError, AttributeError, ValueError):
                return False
            return True

        subsets = (some for size in range(len(texts) + 1) for some in combinations(texts, size))
        chosen = next(filter(serves, subsets), tuple(texts))
        for label in texts:
            if (
                label not in chosen
                and frame[label].dtype != "category"
                and serves((*chosen, label))
            ):
                warn_user(
                    f"column {label!r} holds numbers as text, and reaches the model as text. Say "
                    "which is meant, with .astype(float) or .astype('category')"
                )
        self.trials = converted(chosen)
        self.pools = pools_of(self.trials.conditions)

    def outcomes(self, answer: Any) -> dict[float, Any]:
        return self.trials.coding.outcomes(alternatives(answer))

    def answers(self, values: Mapping[str, float]) -> Iterator[tuple[Condition, Any]]:
        """In every condition, at the usual tolerance. The model's own warnings reach the user."""
        for pool in self.pools:
            # Neighbours along a regressor share their plans.
            ask = partial(call_within, Search(0.0 if pool.is_exact else DEFAULT), self.model)
            for condition in pool.members:
                yield condition, checked(ask(condition.arguments(values)), condition)

    def logs(self, values: Mapping[str, float]) -> Array:
        rows, found = [], []
        for condition, answer in self.answers(values):
            rows.append(condition.rows)
            found.append(score_or_wait(answer, condition, self.outcomes(answer)))
        return in_table_order(rows, found)


@dataclass(eq=False, repr=False)
class Likelihood:
    """The answer of `likelihood`: call it with the parameters as keywords.

    Attributes
    ----------
    parameters : tuple of str
        The names that it needs. Arguments of the model that have defaults may be given too.
    """

    parameters: tuple[str, ...]
    _bound: Bound
    _optional: Collection[str] | None  # None if the model takes any keyword
    _seen: set[str] = field(default_factory=set)  # of what happens only once

    def __call__(self, /, **values: float) -> Array:
        self._check_names(values)
        if "call" not in self._seen:
            self._bound.take_text_as_numbers(values)
            self._seen.add("call")
        logs = refusal_or(partial(self._bound.logs, values))
        if not isinstance(logs, ValueError):
            if "answer" not in self._seen:
                self._seen.add("answer")
                self._caution(values)
            return logs  # type: ignore[no-any-return]
        if "refusal" not in self._seen:
            self._seen.add("refusal")
            warn_user(
                f"the log-likelihood is -inf where the model is refused, as at {values}: {logs}"
            )
        return np.full(len(self._bound.trials), -np.inf)

    def _caution(self, values: Mapping[str, float]) -> None:
        trials, answers = self._bound.trials, self._bound.answers(values)
        cautions = Cautions(trials)
        with collected_warnings():
            first = next(answers)
            for each in (first, *answers) if trials.design.depends_on else ():
                cautions.note(*each)
        unit = other_unit(trials, median_time(first[1])) if trials.design.rt is not None else None
        for message in filter(None, [unit, *cautions.of_runs()]):
            warn_user(message)

    def _check_names(self, values: Mapping[str, float]) -> None:
        needs = f"the likelihood takes the keywords {', '.join(self.parameters)}"
        if missing := [name for name in self.parameters if name not in values]:
            raise TypeError(f"{needs}, but {missing[0]!r} is missing")
        for name in values.keys() - self.parameters:
            if name in self._bound.trials.labels:
                raise TypeError(f"{name!r} is both a parameter and a column of trials; rename one")
            if self._optional is not None and name not in self._optional:
                raise TypeError(f"{needs}, and not {name!r}")

    def __repr__(self) -> str:
        return f"Likelihood({', '.join(self.parameters)}; {len(self._bound.trials):,} trials)"


def likelihood(
    model: Callable[..., Any],
    trials: Any,
    *,
    rt: str | None = None,
    correct: str | None = None,
    choice: str | None = None,
    upper: Any = None,
    untimed: Any = None,
    per_trial: Sequence[str] | str | None = None,
    depends_on: Mapping[str, Any] | None = None,
) -> Likelihood:
    """Each trial's log-likelihood as a function of the parameters, for any optimiser or sampler.

    Parameters
    ----------
    model, trials, rt, correct, choice, upper, untimed, per_trial, depends_on
        As for `fit`. The parameters are the model's arguments that are no columns.

    Returns
    -------
    Likelihood
        A function from the parameters, by keyword, to an array in the table's order. Where fpsolve
        refuses the model it gives −inf, and warns of that once. It pickles if the model does.

    Examples
    --------
    >>> import fpsolve as fp, pandas as pd
    >>> trials = pd.DataFrame({"said": ["left", "right", "right"]})
    >>> logs = fp.likelihood(lambda p: p, trials, choice="said", upper="right")
    >>> logs(p=0.75).round(3)
    array([-1.386, -0.288, -0.288])
    """
    design = Design.of(rt, correct, choice, per_trial, upper, untimed, depends_on)
    columns.check_table(trials)
    data = read(model, trials.copy(), Coding.of(trials, design), None)
    warn_of_shadows(model, trials, None)
    data.coding.warn_of_absence()
    arguments, takes_any = columns.arguments_of(model)
    others, dependent = (
        [name for name in arguments if name not in data.labels],
        dict(design.depends_on),
    )
    for name in () if takes_any else dependent:
        if name not in others:
            raise ValueError(f"depends_on names {name!r}, which is no parameter of the model")
    needed = [name for name in others if arguments[name].default is arguments[name].empty]
    names = [own for name in dict.fromkeys([*needed, *dependent]) for own in data.names_of(name)]
    optional = None if takes_any else [name for name in others if name not in dependent]
    return Likelihood(tuple(names), Bound(model, data), optional)
