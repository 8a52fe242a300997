"""Tables as people have them."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import bernoulli

import fpsolve as fp
from validation.cases import static

UPPER = np.arange(20) < 15
SHARE = {"p": (0.01, 0.99)}


def share(p):
    return p


def labelled(upper, lower):
    return pd.DataFrame({"said": np.where(UPPER, np.resize(upper, 20), np.resize(lower, 20))})


def ddm(v, b=0.8):
    return fp.free_response(static(v), b, observer=fp.Leaky(0))


@pytest.mark.parametrize(
    ("upper", "lower", "options"),
    [
        (["upper", " Upper", "UPPER\xa0"], ["lower ", "Lower"], {"choice": "said"}),
        (["Correct", "correct "], ["ERROR"], {"correct": "said"}),
        (["1", " 1.0"], ["0 "], {"choice": "said"}),
        (["+1"], ["-1", "−1"], {"correct": "said"}),
        (["TRUE", "true"], ["False"], {"correct": "said"}),
        (["right", "Right "], ["left"], {"choice": "said", "upper": "RIGHT"}),
        (["right", "ｒｉｇｈｔ", "right\0"], ["left"], {"choice": "said", "upper": "right"}),
        (["１．０", "1"], ["0"], {"choice": "said"}),
        ([2], [1], {"choice": "said", "upper": 2}),
        (["2"], ["1"], {"choice": " Said", "upper": 2}),
        ([0], [1], {"choice": "said", "upper": 0}),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_labels(upper, lower, options, dtype):
    fit = fp.fit(share, labelled(upper, lower).astype(dtype), SHARE, **options)
    assert fit.parameters["p"] == pytest.approx(0.75, abs=1e-4)
    assert fit.log_likelihood == pytest.approx(15 * np.log(0.75) + 5 * np.log(0.25))
    assert set(fit.simulate(0).said) == {upper[0], np.resize(lower, 20)[15]}


@pytest.mark.parametrize(
    ("upper", "lower", "options", "message"),
    [
        (["right"], ["left"], {"choice": "said"}, "upper='left'"),
        ([2], [1], {"choice": "said"}, "upper=2"),
        (["right"], ["left"], {"correct": "said"}, "choice='said' with upper="),
        (["correct"], ["error"], {"choice": "said"}, "correct= in place of choice="),
        (["right"], ["left"], {"choice": "said", "upper": "up"}, "'up' is neither"),
        (["right", "miss"], ["left"], {"choice": "said", "upper": "right"}, "only two responses"),
        (["right", "miss"], ["left"], {"choice": "said"}, "give each its index"),
        ([1], [0], {"correct": "said", "upper": 1}, "use it with choice="),
    ],
)
def test_labels_that_say_too_little(upper, lower, options, message):
    with pytest.raises(ValueError, match=message):
        fp.fit(share, labelled(upper, lower), SHARE, **options)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([0.5, 0.6, -0.7, -0.4], "signed by the response"),
        ([0.5, 0.6, -999, -999], "all are -999"),
        ([0.5, 0.6, -0.01, 0.4], "before the stimulus"),
        ([0.5, 0.6, np.nan, np.nan], "untimed=0"),
        (["0,5", "0,6", "1", "2"], "decimal=','"),
    ],
)
def test_times_that_are_something_else(times, message):
    with pytest.raises(ValueError, match=message):
        fp.fit(
            ddm, pd.DataFrame({"rt": times, "c": [1, 1, 0, 0]}), {"v": (0, 2)}, rt="rt", choice="c"
        )


@pytest.mark.parametrize(
    ("text", "message"), [("rt;c\n0.5;1", "sep=';'"), ("My study,,\nrt,c,x\n0.5,1,1", "skiprows=")]
)
def test_a_file_that_was_misread(text, message):
    with pytest.raises(ValueError, match=message):
        fp.fit(ddm, pd.read_csv(io.StringIO(text)), {"v": (0, 2)}, rt="rt", choice="c")


@pytest.mark.parametrize("blank", [np.nan, -999, ""])
@pytest.mark.parametrize("untimed", ["lower", "No-go"])
def test_go_no_go(blank, untimed):
    trials = pd.DataFrame({"rt": ["0.4", 0.7, blank], "said": ["go", "go", "no-go"]})
    fit = fp.fit(ddm, trials, {"v": (-2, 3)}, rt="rt", choice="said", upper="go", untimed=untimed)
    assert fit.parameters["v"] == pytest.approx(0.4673562, abs=1e-4)
    drawn = pd.concat(fit.simulate(seed) for seed in range(5))
    assert (drawn.rt.isna() == (drawn.said == "no-go")).all() and drawn.rt.isna().any()
    assert fit.predict().mean_rt[0] == pytest.approx(ddm(**fit.parameters).mean("upper"))
    assert len(fit.plot().patches) == 1


def test_a_column_with_a_space_and_numbers_as_text():
    trials = labelled([1], [0]).assign(**{"Stim Type": " 2", "unused": "x"})
    fit = fp.fit(lambda stim_type, k: expit(k * stim_type), trials, {"k": (0, 2)}, choice="said")
    assert fit.parameters["k"] == pytest.approx(np.log(3) / 2, abs=1e-4)


def test_text_that_the_model_takes_stays_text():
    trials = labelled([1], [0]).assign(block="01")
    fit = fp.fit(lambda block, p: {"01": p}[block], trials, SHARE, choice="said")
    assert fit.parameters["p"] == pytest.approx(0.75, abs=1e-4)


def test_a_column_that_shadows_a_default_is_reported():
    with pytest.warns(UserWarning, match="takes the place of the model's default gain=1"):
        fp.fit(
            lambda p, gain=1: p / gain, labelled([1], [0]).assign(gain=1.1), SHARE, choice="said"
        )


def test_a_parameter_with_no_effect_is_called_that(recwarn):
    fit = fp.fit(lambda p, idle: p, labelled([1], [0]), SHARE | {"idle": (0, 1)}, choice="said")
    assert ["no effect" in str(warning.message) for warning in recwarn] == [True]
    assert fit.standard_errors["idle"] == np.inf


def test_a_run_may_lack_some_reports():
    said = np.array([1, np.nan, 1, 0, np.nan, 0])
    trials = pd.DataFrame({"said": said})
    fit = fp.fit(guessing, trials, {"noise": 1}, choice="said", per_trial="said")
    upper = guessing(said, 1).p_upper
    assert fit.log_likelihood == pytest.approx(np.nansum(np.log(np.abs(1 - said - upper))))
    assert fit.trials == 4 and fit.plot().lines
    assert (fit.simulate(0).said.isna() == np.isnan(said)).all()


def test_blank_rows_are_named_as_such():
    trials = pd.read_csv(io.StringIO("who,said\nA,1\n,\nA,0\n"))
    with pytest.raises(ValueError, match=r"first at 1; .*dropna\(how='all'\)"):
        fp.fit(lambda who, p: p, trials, SHARE, choice="said")


def test_a_third_label_is_not_taken_for_the_header():
    trials = pd.DataFrame({"correct": ["correct", "error", "timeout"]})
    with pytest.raises(ValueError, match="only two responses"):
        fp.fit(share, trials, SHARE, correct="correct")


def test_only_the_text_that_the_model_cannot_use_is_converted():
    trials = labelled([1], [0]).assign(cue="1", gain="2")
    with pytest.warns(UserWarning, match="'cue' holds numbers as text"):
        fit = fp.fit(lambda cue, gain, p: p / gain * (cue == "1"), trials, {"p": 1}, choice="said")
    assert fit.log_likelihood == pytest.approx(20 * np.log(0.5))


def test_slips_that_would_change_the_fit_are_reported():
    with pytest.warns(UserWarning, match="'Gain' is not used"):
        fp.fit(lambda p, gain=1: p, labelled([1], [0]).assign(Gain=2), SHARE, choice="said")
    with pytest.warns(UserWarning, match="every response counts as lower"):
        fp.fit(share, labelled(["go"], ["go"]), {"p": 0.5}, choice="said", upper="goo")


def hurried(v, b=0.8):
    return fp.free_response(static(v), b, observer=fp.Leaky(0), deadline=0.6)


def test_choices_alone_count_the_trials_without_a_response():
    trials, law = pd.DataFrame({"said": [1, 0, np.nan] * 10}), hurried(1)
    fit = fp.fit(hurried, trials, {"v": 1}, choice="said")
    chances = law.p_upper, law.probability("lower"), law.p_undecided
    assert fit.trials == 30 and fit.log_likelihoods[:3] == pytest.approx(np.log(chances))
    assert float(fit.plot().lines[1].get_ydata()[0]) == pytest.approx(1 / 3)
    with pytest.warns(UserWarning, match="miss the deadline.*biased"):
        fp.fit(hurried, trials.dropna(), {"v": 1}, choice="said")


@pytest.mark.parametrize("per_trial", [None, "stimulus"])
def test_no_go_may_include_the_trials_that_miss_the_deadline(per_trial):
    def listed(v, stimulus):
        options = {"observer": fp.Leaky(0), "deadline": 0.6, "given": stimulus}
        return fp.free_response(static(v), 0.8, **options)

    trials = pd.DataFrame({"rt": [0.4, np.nan] * 15, "said": ["go", "stop"] * 15})
    trials["stimulus"], law = fp.Schedule([+1]), hurried(1)
    options = {"rt": "rt", "choice": "said", "upper": "go", "per_trial": per_trial}
    with pytest.warns(UserWarning, match=r"untimed=\['stop', 'undecided'\]"):
        fp.fit(listed, trials, {"v": 1}, untimed="stop", **options)
    fit = fp.fit(listed, trials, {"v": 1}, untimed=["stop", "undecided"], **options)
    expected = law.logpdf(0.4, "upper"), np.log(1 - law.p_upper)
    assert fit.log_likelihoods[:2] == pytest.approx(expected, abs=1e-5)
    assert set(fit.simulate(0).said) == {"go", "stop"}


def guessing(said, noise):
    world = fp.Discrete(bernoulli(0.8), bernoulli(0.2), 1, 0.1)
    beads, person = world.pulses([1, 1, 0, 0, 1, 0][: len(said)]), fp.Bayesian(pulse_noise=noise)
    steps = np.arange(1, len(said) + 1)
    return fp.interrogate(world, steps, observer=person, given=beads, reported=said)


@pytest.mark.parametrize(
    ("upper", "lower", "named"),
    [(0, 1, 0), (-1, 1, -1), ("red", "blue", "red"), ("Upper", "lower ", None)],
)
def test_a_run_is_conditioned_on_the_choices_in_the_tables_own_labels(upper, lower, named):
    codes = np.array([1, np.nan, 1, 0, 1, 0])
    trials = pd.DataFrame({"said": pd.Series(codes).map({1: upper, 0: lower})})
    options = {"choice": "said", "upper": named, "per_trial": "said"}
    right = np.nansum(np.log(np.abs(1 - codes - guessing(codes, 1).p_upper)))
    assert fp.likelihood(guessing, trials, **options)(noise=1).sum() == pytest.approx(right)
    if named == 0:
        with pytest.raises(ValueError, match="opposite of every choice"):
            fp.likelihood(lambda said: guessing(list(said), 1), trials, **options)()


def test_a_run_that_levels_cut_up_is_reported():
    trials = pd.DataFrame({"said": [1, 1, 0, 0, 1, 0], "cue": [0, 1] * 3})
    options = {"choice": "said", "per_trial": "said", "depends_on": {"noise": "cue"}}
    with pytest.warns(UserWarning, match="interleaved"):
        fp.fit(guessing, trials, {"noise": 1}, **options)
