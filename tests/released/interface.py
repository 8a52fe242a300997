"""Describe the public interface as plain data: names, arguments, flags, attributes and numbers.

At a release, ``python -m tests.released.interface > tests/released/VERSION.json`` records it.
A recorded file is never edited.
"""

import contextlib
import inspect
import io
import json
import re

import numpy as np

import fpsolve as fp
from fpsolve.cli import main

#: Each gives one kind of object that a user can hold.
EXPRESSIONS = """
two
three
line
history
fp.Piecewise([1, 2], [0.5])
fp.Bayesian(0.5)
fp.Leaky(2)
fp.Bounded(2)
fp.Discounting(np.sin)
fp.DeltaRule(3)
fp.interrogate(two, [0.1, 1])
fp.interrogate(two, [0.1, 1], observer=fp.Bounded(1.5), given=history)
fp.interrogate(two, 1).density(0.3)
fp.interrogate(pair, [0.1, 1])
fp.interrogate(pair, 1).density(0.3)
fp.interrogate(three, [0.2], tol=0.01)
fp.interrogate(three, 0.2, tol=0.01).density(0.2)
fp.free_response(two, 2, deadline=1)
fp.free_response(two, lambda t: 2 * np.exp(-t), observer=fp.Leaky(1)).delayed(0.3, 0.1)
fp.free_response(fp.TwoState(1, 0, noise=1), 1, observer=fp.Leaky(0)).with_lapses(0.1, 2)
fp.free_response(two, 2).density(0.3)
fp.free_response(pair, 2)
fp.free_response(three, 1, tol=0.01)
fp.stationary(two)
fp.stationary(three, tol=0.01)
fp.since_switch(two, [0, 0.2])
fp.track(line, [0.5], observer=fp.DeltaRule(3))
fp.track(line, 0.5, observer=fp.DeltaRule(3)).density(0.1)
fp.noise_free(two, history, [0.5, 1])
fp.noise_free(three, fp.Schedule([0, 2], [0.5]), [0.5, 1])
fp.noise_free(line, fp.Schedule([0.3]), [0.5, 1])
fp.infer(two, two.log_likelihood([1, -2]), 0.1)
fp.infer(line, line.log_likelihood([0.1, -0.2], 0.1), 0.1)
fp.sample.interrogate(two, [0.1], **few)
fp.sample.interrogate(two, 0.1, **few).density(0.1)
fp.sample.interrogate(pair, 0.1, **few).density(0.1)
fp.sample.interrogate(three, [0.1], **few)
fp.sample.interrogate(three, 0.1, **few).density(0.1)
fp.sample.free_response(two, 1, **few)
fp.sample.free_response(two, 1, **few).mean()
fp.sample.free_response(three, 1, **few)
fp.sample.stationary(two, **few)
fp.sample.stationary(three, **few)
fp.sample.since_switch(two, [0.1], **few)
fp.sample.track(line, [0.1], **few)
fp.sample.track(line, 0.1, **few).density(0.1)
fp.sample.paths(two, [0.1, 0.2], seed=0)
fp.sample.paths(pair, [0.1, 0.2], seed=0)
fp.sample.paths(three, [0.1, 0.2], seed=0)
fp.sample.paths(line, [0.1, 0.2], seed=0)
fp.cross_check(fp.interrogate(two, 0.1), **few)
fp.best_leak(two, 1)
fp.best_threshold(two, 1)
fp.best_learning_rate(line)
fp.speed_accuracy(two, [1, 2])
fp.kl_divergence(fp.stationary(two).density, fp.stationary(two, observer=fp.Leaky(4)).density)
fp.fit(lambda m: fp.interrogate(fp.TwoState(m), 1), choices(), {"m": (1, 20)}, correct="correct")
fp.neural.Nonlinear(two, 0.2)
fp.neural.Linear(two, 3, 1)
fp.neural.Linear(two, 3, 1).simulate([0.1], **few)
""".strip().splitlines()

#: Attributes that an answer's `error_estimate` covers.
SOLVED = ("accuracy", "p_upper", "p_undecided", "mean_squared_error")
COMMANDS = ("accuracy", "free-response", "stationary", "continuum", "track")


def choices():
    import pandas as pd

    return pd.DataFrame({"correct": np.arange(100) < 75})


def build(expression):
    names = {
        "np": np,
        "fp": fp,
        "choices": choices,
        "two": fp.TwoState(5),
        "pair": fp.MultiState.symmetric(2, 5),
        "three": fp.MultiState.symmetric(3, 5),
        "line": fp.Continuum((-1, 1), noise=0.3),
        "history": fp.Schedule([+1, -1], [0.8]),
        "few": {"trials": 200, "seed": 0},
    }
    return eval(expression, names)


def arguments(function):
    """Each argument's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def functions():
    """The arguments of everything that is exported, by its dotted name."""
    modules = {"": fp, "sample.": fp.sample, "neural.": fp.neural}
    found = {
        prefix + name: getattr(module, name)
        for prefix, module in modules.items()
        for name in module.__all__
    }
    return {
        name: None if inspect.ismodule(value) or "Warning" in name else arguments(value)
        for name, value in found.items()
    }


def members(thing):
    """The arguments of each public method, and the number of axes of each other attribute."""
    found = {}
    for name in sorted(set(dir(thing)) - set(dir(float)) - {"of"}):
        if not name.startswith("_") and hasattr(thing, name):
            value = getattr(thing, name)
            found[name] = arguments(value) if inspect.ismethod(value) else getattr(value, "ndim", 0)
    return found


def describe(thing):
    description = {"members": members(thing)}
    if hasattr(thing, "to_frame"):
        description["columns"] = list(thing.to_frame().columns)
    if hasattr(thing, "error_estimate"):
        numbers = {n: np.ravel(getattr(thing, n)).tolist() for n in SOLVED if hasattr(thing, n)}
        description |= {"numbers": numbers, "error_estimate": float(thing.error_estimate)}
    return description


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"--[a-z-]+", text.getvalue())))


if __name__ == "__main__":
    sections = {
        "functions": functions(),
        "flags": {command: flags(command) for command in COMMANDS},
        "objects": {expression: describe(build(expression)) for expression in EXPRESSIONS},
    }
    blocks = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        + "\n}"
        for title, section in sections.items()
    )
    print("{\n" + ",\n".join(blocks) + "\n}")
