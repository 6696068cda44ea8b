"""Times known only to an interval."""

import numpy as np
import pandas as pd
import pytest
import scipy

import popage_nb as pa
from popage_nb.data.history import records_of
from popage_nb.results.fits import solution_of

inf, nan = np.inf, np.nan
EDGES, DEATH = [0, 1, 3, inf], np.array([1.0, 0.3, 0.5])
MODEL = pa.Model(pa.Rate(EDGES))


def lifetimes(n, rng):
    """By inverting the cumulative hazard."""
    return np.interp(rng.exponential(size=n), [0, 1, 1.6, 501.6], [0, 1, 3, 1003])


def by_the_year(n, rng, season=(0, 1), **more):
    birth = rng.integers(20, size=n) + rng.uniform(*season, n)
    death = birth + lifetimes(n, rng)
    death[death > 20] = nan
    return pa.History(
        np.floor(birth), np.floor(death), start=0, end=20, resolution=1, season=season, **more
    )


def assert_covers(fit, truth):
    errors = (fit.params - truth) / np.sqrt(fit.cov.diagonal())
    assert (abs(errors) < 3.5).all(), errors


@pytest.mark.parametrize("season", [(0, 1), (0.2, 0.35)])
def test_whole_years_give_the_true_rates(season):
    fit = pa.fit(MODEL, by_the_year(200_000, np.random.default_rng(0), season))
    assert_covers(fit, DEATH)
    assert not any("whole numbers" in note or "vary" in note for note in fit.notes)


def test_intervals_keep_their_level():
    rng = np.random.default_rng(0)
    bounds = np.array([pa.fit(MODEL, by_the_year(2000, rng)).interval() for _ in range(60)])
    covered = (bounds[..., 0] < DEATH) & (DEATH < bounds[..., 1])
    assert covered.mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)  # the three are correlated


def test_the_likelihood_and_its_curvature_written_out():
    # Gompertz deaths; births within given dates; some deaths exact and some only to a year.
    rng = np.random.default_rng(0)
    earliest, width, age = rng.uniform(0, 5, 60), rng.uniform(0, 1, 60), 1 + rng.gamma(4, size=60)
    vague = np.arange(60) % 2
    death = np.where(vague, np.ceil(earliest + age), earliest + age)
    history = pa.History(
        earliest, death, start=-1, end=30, resolution=dict(birth=width, death=vague)
    )
    born = earliest[:, None] + width[:, None] * (np.arange(400) + 0.5) / 400

    def log_likelihood(b):
        def survival(t):
            return np.exp(-np.exp(b[0]) * np.expm1(b[1] * (t[:, None] - born)) / b[1])

        exact = survival(death) * np.exp(b[0] + b[1] * (death[:, None] - born))
        return np.log(
            np.where(vague[:, None], survival(death) - survival(death + 1), exact).mean(1)
        ).sum()

    best = scipy.optimize.minimize(
        lambda b: -log_likelihood(b), [-3, 0.3], method="Nelder-Mead", tol=1e-9
    )
    steps = 1e-3 * np.eye(2)
    curvature = [
        [
            sum(s * r * log_likelihood(best.x + s * u + r * v) for s in (1, -1) for r in (1, -1))
            for u in steps
        ]
        for v in steps
    ]
    error = np.sqrt(np.linalg.inv(-np.array(curvature) / 4e-6)[1, 1])
    fit = pa.fit(pa.Model(pa.Rate(effects="age")), history)
    assert abs(fit.params[1] - best.x[1]) < 0.01 * error
    assert fit.effects("death").std_error["age"] == pytest.approx(error, rel=0.01)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=0.02)


def test_season_zero_gives_the_cohort_life_table():
    ages = np.repeat([0, 1, 2, 3, nan], [40, 20, 15, 15, 10])
    history = pa.History(
        1990 + 0 * np.arange(100), 1990 + ages, start=1990, end=1994, resolution=1, season=0
    )
    rates = pa.fit(pa.Model(pa.Rate(np.arange(5))), history).death
    assert np.exp(-np.cumsum(rates)) == pytest.approx([0.6, 0.4, 0.25, 0.1], abs=1e-6)
    assert history.size(1990) == 0 and (history.birth == 1990).all()


def test_a_last_class_that_nobody_survives_has_no_upper_limit():
    history = pa.History([0] * 10, [0] * 6 + [1] * 4, start=0, end=3, resolution=1, season=0)
    table = pa.fit(pa.Model(pa.Rate([0, 1, inf])), history).table()
    assert table.upper.iloc[1] == inf and np.exp(-table.estimate.iloc[1]) < 1e-6
    assert 4 * np.log(-np.expm1(-table.lower.iloc[1])) == pytest.approx(-(1.96**2) / 2, rel=1e-3)


def rounded(history, **more):
    columns = dict(
        mother=history.mother, fertile=history.fertile, traits=history.traits, K=history.K
    )
    window = dict(start=0, end=history.end, resolution=1)
    return pa.History(np.floor(history.birth), np.floor(history.death), **columns | window | more)


@pytest.mark.parametrize("mothers", [True, False])
def test_births_by_the_age_of_the_mother(mothers):
    model = pa.Model(pa.Rate(EDGES), pa.Rate([1, 3, inf] if mothers else [1, inf]))
    birth = [1.2, 1.6] if mothers else [1.3]
    exact = pa.simulate(model, death=DEATH, birth=birth, initial=4000, horizon=12, rng=0)
    history = rounded(exact) if mothers else rounded(exact, mother=None)
    assert not history.notes
    fit = pa.fit(model, history)
    assert_covers(fit, [*DEATH, *birth])
    assert not any("litters" in note for note in fit.notes)


def test_a_model_with_everything():
    food = pd.DataFrame({"food": np.sin(np.arange(15.0) ** 2)})
    model = pa.Model(
        pa.Rate(EDGES, effects="sex + mass + food + density"), pa.Rate([1, inf], effects="food")
    )
    exact = pa.simulate(
        model,
        death=DEATH / 2,
        birth=2,
        effects={
            "death": {"sex[T.M]": 0.4, "mass": -0.3, "food": -0.3, "density": 0.15},
            "birth": {"food": 0.2},
        },
        traits={"sex": {"F": 0.5, "M": 0.5}, "mass": scipy.stats.uniform(-1, 2)},
        fertile=("sex", "F"),
        environment=food,
        initial=150,
        horizon=15,
        rng=0,
    )
    fit = pa.fit(model, rounded(exact), environment=food)
    assert_covers(fit, [*DEATH / 2, 0.4, -0.3, -0.3, 0.15, 2, 0.2])
    assert pa.residuals(fit).p_value > 0.001
    assert pa.forecast(fit, 1, replicates=5, rng=0).sizes[0, 0] == exact.size(15)


def test_spring_births_count_in_the_year_of_age_that_they_open():
    # Four mothers, who never die, each have a young at 1 and two of them at 2.
    birth, mother = [0] * 4 + [1] * 4 + [2] * 2, [-1] * 4 + [0, 1, 2, 3, 0, 1]
    history = pa.History(
        birth,
        [nan] * 10,
        mother=mother,
        fertile=np.arange(10) < 4,
        start=1,
        end=4,
        resolution=1,
        season=(0.2, 0.3),
    )
    assert pa.fit(pa.Model(birth=pa.Rate([1, 2, 3])), history).birth == pytest.approx([1, 0.5])


def test_late_entries_and_departures():
    rng = np.random.default_rng(0)
    birth = rng.uniform(0, 10, 40_000)
    death, entry = birth + rng.exponential(1 / 0.3, 40_000), birth + rng.uniform(2, 5, 40_000)
    exit = entry + rng.exponential(4, 40_000)
    death, exit = np.where(death < exit, death, nan), np.where(death < exit, nan, exit)
    seen = ~(death < entry)
    birth, death, entry, exit = (np.floor(t[seen]) for t in (birth, death, entry, exit))
    history = pa.History(birth, death, entry=entry, exit=exit, start=0, end=30, resolution=1)
    assert_covers(pa.fit(pa.Model(pa.Rate()), history), 0.3)


def test_classes_finer_than_the_records_are_called_so():
    history = by_the_year(3000, np.random.default_rng(0))
    with pytest.warns(pa.FragileWarning, match="too fine"):
        pa.fit(pa.Model(pa.Rate([0, 0.5, 1, 3, inf])), history)
    with pytest.warns(pa.FragileWarning) as caught:
        pa.fit(pa.Model(pa.Rate([1, inf])), history)
    assert any("outside the classes. With rounded" in str(each.message) for each in caught)


def test_exact_whole_numbers_draw_no_warning():
    history = pa.History([0, 1], [4, nan], start=0, end=5, resolution=0)
    fit = pa.fit(pa.Model(pa.Rate()), history)
    assert fit.params == 1 / 8 and not history.notes and not fit.notes


def test_a_mother_may_have_died_in_her_youngs_year_but_not_before():
    history = pa.History([0, 3, 4], [3, nan, nan], mother=[-1, 0, 0], start=1, end=5, resolution=1)
    assert history.mother.tolist() == [-1, 0, -1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(resolution=-1), "resolution of birth"),
        (dict(resolution={"born": 1}), "'born'"),
        (dict(resolution={"birth": [1, 1, 1]}), "one for each row"),
        (dict(season=0), "needs resolution"),
        (dict(resolution=1, season=(0.9, 0.1)), "straddle"),
        (dict(resolution=1, death=[nan, 0]), "death before birth"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        pa.History(**dict(birth=[0, 1], death=[4, nan], start=0, end=5) | arguments)


def test_what_needs_exact_times_says_so():
    history = by_the_year(100, np.random.default_rng(0))
    for attempt in (
        lambda: pa.fit(MODEL, history, method="paper"),
        lambda: pa.choose_classes(history),
    ):
        with pytest.raises(ValueError, match="exact times"):
            attempt()


def test_spells_share_one_birth_though_only_the_first_limits_it():
    spells = dict(entry=[0.1, 3], exit=[2, nan], id=["a", "a"], resolution={"birth": 1})
    history = pa.History([0, 0], [nan, 4], **spells, start=0, end=5)
    assert 0.9 <= history.ages(1)[0] <= 1 and np.isclose(history.ages(3.5), history.ages(1) + 2.5)


def test_the_spells_of_one_life_are_completed_with_one_birth():
    # Each is seen from birth, leaves in the same year by a known day, and comes back.
    born = np.repeat(np.arange(30.0) % 5, 2)
    back = np.arange(60) % 2 == 1
    history = pa.History(
        born,
        np.where(back, born + 2 + np.arange(60) % 3, np.nan),
        entry=np.where(back, born + 1.5, np.nan),
        exit=np.where(back, np.nan, born + 0.25),
        id=np.arange(60) // 2,
        start=0,
        end=12,
        resolution={"birth": 1, "death": 1},
    )
    births = records_of(
        solution_of(pa.fit(pa.Model(pa.Rate()), history)).observation.completed
    ).birth
    assert (births[back] == births[~back]).all()
    assert (births <= born + 0.25).all()
