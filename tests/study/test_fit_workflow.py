"""What surrounds a fit: levels, people, the likelihood, predictions and comparisons."""

import pickle
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import fpsolve as fp
from validation.cases import static
from validation.closed_forms import wiener_logpdf

LIMITS, COLUMNS = {"k": (0, 5), "b": (0.3, 2), "t0": 0.2}, {"rt": "rt", "correct": "correct"}


def model(coh, k, b, t0):
    return fp.free_response(static(k * coh), b, observer=fp.Leaky(0)).delayed(t0)


def rate(p):
    return p


@pytest.fixture(scope="module")
def trials():
    tables = [
        model(coh, 2, b, 0.2).rvs(100, seed=int(100 * (coh + b))).assign(coh=coh, cue=cue)
        for coh in (0.2, 0.7)
        for cue, b in (("speed", 0.6), ("care", 1.2))
    ]
    table = pd.concat(tables).sample(frac=1, random_state=0)
    return table.assign(subject=np.arange(400) % 2)


@pytest.fixture(scope="module")
def fit(trials):
    return fp.fit(model, trials, LIMITS, depends_on={"b": "cue"}, **COLUMNS)


def exact(trials, k, bounds):
    rows = zip(
        trials.rt - 0.2,
        k * trials.coh * (2 * trials.correct - 1),
        trials.cue.map(bounds),
        strict=True,
    )
    return np.array([wiener_logpdf(np.array([t]), v, 1, -b, b)[0] for t, v, b in rows])


def test_levels_and_fixed_values(trials, fit):
    found, errors = fit.parameters, fit.standard_errors
    assert list(found) == ["k", "b[care]", "b[speed]", "t0"]
    assert (found["t0"], errors["t0"]) == (0.2, 0) and "fixed" in repr(fit)
    assert all(
        abs(found[n] - v) < 3 * errors[n]
        for n, v in (("k", 2), ("b[care]", 1.2), ("b[speed]", 0.6))
    )
    logs = exact(trials, found["k"], {"care": found["b[care]"], "speed": found["b[speed]"]})
    assert fit.log_likelihoods == pytest.approx(logs)
    assert fit.aic == pytest.approx(6 - 2 * logs.sum())


def test_a_level_may_have_limits_of_its_own(trials):
    fit = fp.fit(model, trials, LIMITS | {"b[care]": 1.2}, depends_on={"b": "cue"}, **COLUMNS)
    assert fit.parameters["b[care]"] == 1.2 and fit.standard_errors["b[speed]"] > 0
    with pytest.raises(ValueError, match="gives it the levels"):
        fp.fit(model, trials, LIMITS | {"b[slow]": 1}, depends_on={"b": "cue"}, **COLUMNS)
    with pytest.raises(ValueError, match="if they are one level"):
        slipped = trials.assign(cue=np.where(trials.subject, trials.cue, trials.cue + " "))
        fp.fit(model, slipped, LIMITS, depends_on={"b": "cue"}, **COLUMNS)


def test_the_likelihood(trials):
    logs = pickle.loads(
        pickle.dumps(fp.likelihood(model, trials, depends_on={"b": "cue"}, **COLUMNS))
    )
    values = {"k": 1.5, "b[care]": 1, "b[speed]": 0.5, "t0": 0.2}
    assert logs.parameters == tuple(values)
    assert logs(**values) == pytest.approx(exact(trials, 1.5, {"care": 1, "speed": 0.5}))
    with pytest.warns(UserWarning, match="threshold must be positive"):
        assert np.isneginf(logs(**values | {"b[care]": -1})).all()
    with pytest.raises(TypeError, match="'t0' is missing"):
        logs(**{"k": 1, "b[care]": 1, "b[speed]": 1})
    with pytest.raises(TypeError, match="and not 'z'"):
        logs(**values, z=1)


def test_an_array_of_probabilities(trials):
    logs = fp.likelihood(lambda coh, k: expit(k * coh), trials, correct="correct", per_trial="coh")
    assert logs(k=3) == pytest.approx(np.log(expit(3 * trials.coh * (2 * trials.correct - 1))))
    with pytest.raises(ValueError, match="no probability"):
        fp.fit(rate, trials, {"p": (2, 3)}, correct="correct")


def test_predictions(trials, fit):
    table, found = fit.predict(), fit.parameters
    bounds, drifts = trials.cue.map(lambda cue: found[f"b[{cue}]"]), found["k"] * trials.coh
    assert table.index.equals(trials.index) and "accuracy" not in trials
    assert table.accuracy.to_numpy() == pytest.approx(expit(2 * drifts * bounds))
    assert table.mean_rt.to_numpy() == pytest.approx(
        0.2 + bounds / drifts * np.tanh(drifts * bounds)
    )
    assert table.log_likelihood.sum() == pytest.approx(fit.log_likelihood)


def test_a_prediction_overwrites_no_column_and_notices_a_changed_model():
    scale = [1]
    fit = fp.fit(
        lambda p: p * scale[0],
        pd.DataFrame({"accuracy": [1, 1, 0]}),
        {"p": 0.6},
        correct="accuracy",
    )
    scale[0] = 0.5
    with pytest.warns(UserWarning, match="has changed since it was fitted"):
        assert fit.predict().iloc[0].tolist() == pytest.approx([1, 0.3, np.log(0.3)])


def test_simulated_trials_follow_the_model(trials, fit):
    drawn = pd.concat(fit.simulate(seed) for seed in range(10))
    assert fit.simulate(3).equals(fit.simulate(3)) and drawn.dtypes.equals(trials.dtypes)
    part, found = drawn.query("coh == 0.2 and cue == 'care'"), fit.parameters
    law = model(0.2, found["k"], found["b[care]"], 0.2)
    assert stats.kstest(part.rt, law.cdf).pvalue > 0.01
    assert stats.binomtest(int(part.correct.sum()), len(part), law.accuracy).pvalue > 0.01


def test_simulated_trials_with_their_own_stimuli():
    given = [fp.Schedule(+1, [0.3])] * 300
    table = pd.DataFrame({"stimulus": given, "rt": 0.5, "right": np.arange(300) < 150})

    def reversal(stimulus, v):
        return fp.free_response(static(v), 1, observer=fp.Leaky(0), given=stimulus, deadline=1)

    with pytest.warns(UserWarning, match="miss the deadline"):
        fit = fp.fit(reversal, table, {"v": 2}, rt="rt", choice="right", per_trial="stimulus")
    drawn = fit.simulate(0)
    law = reversal(given[0], 2)
    assert stats.binomtest(drawn.rt.isna().sum(), 300, law.p_undecided).pvalue > 0.01
    upper = drawn.rt[drawn.right.eq(True)]
    assert stats.kstest(upper, lambda t: law.cdf(t, "upper") / law.p_upper).pvalue > 0.01


def test_draws_from_a_response():
    response = fp.free_response(fp.TwoState(3), 1.5, deadline=0.6).delayed(
        stats.gamma(3, scale=0.1)
    )
    mixed = (
        fp.mixture([response, model(0.5, 1, 1, 0.3)], [0.7, 0.3])
        .delayed(0.1, 0.2)
        .with_lapses(0.1, 1)
    )
    drawn = mixed.rvs(4000, seed=0)
    assert list(drawn) == ["rt", "choice", "correct"] and drawn.equals(mixed.rvs(4000, seed=0))
    for seen, chance in ((drawn.rt.isna(), mixed.p_undecided), (drawn.choice == 1, mixed.p_upper)):
        assert stats.binomtest(seen.sum(), 4000, chance).pvalue > 0.01
    early = (drawn.correct == 0) & (drawn.rt < 0.6)
    assert stats.binomtest(early.sum(), 4000, mixed.cdf(0.6, "error")).pvalue > 0.01


def test_compare(trials, fit):
    plain = fp.fit(model, trials, LIMITS, **COLUMNS)
    table = fp.compare({"one": plain, "two": fit}).set_index("model")
    assert table.parameters.tolist() == [2, 3]
    assert table.delta_bic.tolist() == pytest.approx([plain.bic - fit.bic, 0])
    for other in (
        fp.fit(model, trials[1:], LIMITS, **COLUMNS),
        fp.fit(model, trials.assign(rt=trials.rt + 0.001), LIMITS, **COLUMNS),
        fp.fit(rate, trials, {"p": (0, 1)}, correct="correct"),
    ):
        with pytest.raises(ValueError, match="different trials"):
            fp.compare({"one": plain, "other": other})


@pytest.mark.parametrize("backend", ["sequential", "threading"])
def test_people(trials, backend):
    table = pd.concat([trials, trials[:5].assign(subject=7, rt=-1.0)])
    with (
        joblib.parallel_config(backend, n_jobs=2),
        pytest.warns(UserWarning, match="1 of 3 fits failed"),
    ):
        fits = fp.fit(model, table, LIMITS, by="subject", **COLUMNS)
    alone = fp.fit(model, trials[trials.subject == 1], LIMITS, **COLUMNS)
    assert list(fits) == [0, 1] and fits[1].parameters == alone.parameters
    frame = fits.to_frame().set_index("subject")
    assert frame.k_se[1] == alone.standard_errors["k"] and "negative" in frame.failure[7]
    assert fits.predict().rt.tolist() == trials.rt.tolist()
    assert fp.compare({"a": fits, "b": fits}).aic[0] == fits[0].aic + fits[1].aic
    with pytest.raises(KeyError, match="negative"):
        fits[7]


def test_what_fails_for_everyone_is_raised(trials):
    with pytest.raises(ValueError, match=r"every fit failed.*division by zero"):
        fp.fit(lambda p: p / 0, trials, {"p": (0, 1)}, correct="correct", by="subject")


def test_finished_work_outlives_an_interrupt(trials):
    def impatient(subject, p=0.5):
        if subject == 1:
            raise KeyboardInterrupt
        return p

    with pytest.warns(UserWarning, match="interrupted"):
        fits = fp.fit(impatient, trials, {"p": (0, 1)}, correct="correct", by="subject")
    assert fits[0].parameters["p"] == pytest.approx(
        trials.correct[trials.subject == 0].mean(), abs=1e-4
    )
    with pytest.warns(UserWarning, match="2 of 3 points failed.*interrupted"):
        table = fp.sweep(impatient, {"subject": [0, 1, 2]})
    assert table.value[0] == 0.5 and table.failure.notna().tolist() == [False, True, True]


def test_response_times_are_mirrored_in_a_panel_each(fit):
    panels = fit.plot().figure.axes
    assert [ax.get_title() for ax in panels][:2] == [
        "cue = care, coh = 0.2",
        "cue = speed, coh = 0.2",
    ]
    correct, error = (line.get_ydata() for line in panels[0].lines[:2])
    assert len(panels) == 4 and correct.min() >= 0 >= error.max() and error.min() < 0


def test_curves_along_any_column(trials, fit):
    ax, predicted = fit.plot_psychometric("subject"), fit.predict().groupby("subject")
    assert ax.lines[0].get_ydata() == pytest.approx(predicted.accuracy.mean())
    assert np.array(ax.lines[1].get_ydata(), float) == pytest.approx(predicted.correct.mean())
    ax = fit.plot_chronometric("cue", by="coh")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["care", "speed"]


def test_people_compare_with_one_fit_for_all(trials, tmp_path):
    table = trials.assign(day=pd.to_datetime(trials.subject, unit="D"))
    ask = partial(fp.fit, rate, parameters={"p": (0, 1)}, correct="correct")
    pooled, people = ask(table), ask(table, by="day")
    people.save(tmp_path / "people.json")
    loaded = fp.load_fit(tmp_path / "people.json")
    found = fp.compare({"pooled": pooled, "people": loaded})
    assert found.bic.tolist() == pytest.approx([pooled.bic, 2 * np.log(400) - 4 + people.aic])
    assert fp.compare({"now": people, "then": loaded}).delta_bic.tolist() == [0, 0]
    with pytest.raises(ValueError, match="different trials"):
        fp.compare({"pooled": ask(table[::-1]), "people": people})
    one = dict(list(people.items())[:1])
    with pytest.raises(ValueError, match="To compare the others"):
        fp.compare({"one": one, "people": people})
    assert fp.compare({"a": one, "b": one}).parameters.tolist() == [1, 1]


def test_a_stray_code_fails_only_its_own_person(trials):
    table = pd.concat([trials, trials[:5].assign(subject=7, correct=[1, 0, 9, 1, 1])])
    with pytest.warns(UserWarning, match="1 of 3 fits failed.*for 7.*codes 0, 1, 9"):
        assert list(fp.fit(rate, table, {"p": (0, 1)}, correct="correct", by="subject")) == [0, 1]


def test_the_likelihood_does_not_hide_a_fault_of_the_table(trials):
    with pytest.raises(ValueError, match="upper=2"):
        fp.likelihood(rate, pd.DataFrame({"said": [2, 1]})[::-1], choice="said")(p=0.5)
    with pytest.raises(ValueError, match="not an array of shape"):
        fp.likelihood(lambda p: [p, p], trials, correct="correct")(p=0.5)
    with pytest.warns(UserWarning, match="looks like milliseconds"):
        fp.likelihood(model, trials.assign(rt=1000 * trials.rt), **COLUMNS)(k=2, b=1, t0=0.2)


def test_results_show_as_tables(fit):
    results = (
        fit,
        model(1, 1, 1, 0),
        fp.interrogate(fp.TwoState(1), [1, 2]),
        fp.stationary(fp.TwoState(1)),
    )
    for result, word in zip(
        results, ("b[care]", "probability", "p_upper", "accuracy"), strict=True
    ):
        assert "<table" in result._repr_html_() and word in result._repr_html_()
