"""The most that the sampler takes on."""

DEFAULT_TRIALS = 100_000  # which the steps' constants are stated for
MAX_TRIALS = 10_000_000
MAX_WORK = 2e10  # trials × steps: about a quarter of an hour
MAX_STEPS = 5_000_000  # as a step takes time however few the trials
MAX_VALUES = 50_000_000  # that `paths` stores: 400 MB
HUGE = 1e100  # a time or a belief that counts as infinite, yet can be squared
SHORTER = "use fewer trials or a shorter time"  # the remedy for too much work until a set time


def check_work(steps: float, trials: float, remedy: str) -> None:
    """Refuse a simulation that would not end in reasonable time."""
    steps = min(steps, HUGE)
    if steps > MAX_STEPS or steps * trials > MAX_WORK:
        raise ValueError(
            f"the simulation would take about {steps:.1g} steps of {trials:,.0f} trials, past the "
            f"limit of {MAX_STEPS:.0g} steps or {MAX_WORK:.0g} in all; {remedy}"
        )


def check_values(values: float) -> None:
    """Refuse paths that would not fit in memory."""
    if values > MAX_VALUES:
        raise ValueError(
            f"the paths would hold {values:,.0f} values and the limit is {MAX_VALUES:,}; "
            "use fewer trials or times"
        )
