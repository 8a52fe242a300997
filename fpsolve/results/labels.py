"""How the states of a world, and the outcomes of its trials, are named."""

from collections.abc import Mapping, Sequence

from .law import TWO_STATE_OUTCOMES, Outcome

SIGNS = (1, -1)  # the states of a TwoState
UNKNOWN = ()  # those of a density given pulses, which has one row


def column_names(states: Sequence[int]) -> list[str]:
    """The column of each state's probability in a table."""
    if not states:
        return ["p"]
    return ["p_plus", "p_minus"] if tuple(states) == SIGNS else [f"p_{s}" for s in states]


def legend_names(states: Sequence[int]) -> list[str]:
    """The name of each state in a legend."""
    if not states:
        return ["_belief"]  # which a legend leaves out
    return ["state +1", "state −1"] if tuple(states) == SIGNS else [f"state {s}" for s in states]


def outcomes_of(states: Sequence[int]) -> Mapping[Outcome, tuple[int, ...]]:
    """The channels that make up each outcome of a response among these `states`."""
    if len(states) > 2:
        return state_outcomes(len(states))
    outcomes = dict(TWO_STATE_OUTCOMES)
    if tuple(states) != SIGNS:
        outcomes |= {states[0]: outcomes["upper"], states[1]: outcomes["lower"]}
    return outcomes


def state_outcomes(states: int) -> dict[Outcome, tuple[int, ...]]:
    """The channels are state 0 named rightly, state 0 named wrongly, state 1 named rightly, …"""
    outcomes: dict[Outcome, tuple[int, ...]] = {
        None: (1, 1) * states,
        "correct": (1, 0) * states,
        "error": (0, 1) * states,
    }
    return outcomes | {i: (0, 0) * i + (1, 1) + (0, 0) * (states - 1 - i) for i in range(states)}
