import numpy as np
import pytest

from calimp_core.errors import InputError
from calimp_core.release.flag_free import (
    HotDeck,
    corrected_variance,
    flag_free_mean,
    flag_free_quantile,
    flag_free_total,
)
from calimp_core.release.formula import plain_design
from calimp_core.release.kim_rao import kim_rao_variance, ratio_imputed


def hot_deck(values, weights, deck, rng):
    """The values after nonresponse and a weighted hot deck, and the response rates that occurred."""
    values, responds = values.copy(), rng.random(len(values)) < deck.rates[deck.classes]
    for c in range(len(deck.rates)):
        donors, recipients = responds & (deck.classes == c), ~responds & (deck.classes == c)
        values[recipients] = rng.choice(values[donors], recipients.sum(), p=weights[donors] / weights[donors].sum())
    return values, HotDeck(np.bincount(deck.classes, responds) / np.bincount(deck.classes), deck.classes)


def test_one_class_is_equations_3_8_and_3_10():
    rng = np.random.default_rng(1)
    y, w, rates = rng.gamma(2, 3, (48, 2)), rng.uniform(1, 9, 48), np.array([0.6, 0.8])
    design = plain_design(w, np.arange(48) // 12, np.arange(48) // 4)
    means = w @ y / w.sum()
    zeta = (w[:, None] * (y - means) / w.sum()).reshape(4, 3, 4, 2).sum(axis=2)
    naive = sum(3 * np.cov(stratum.T) for stratum in zeta)
    u = np.diag((1 - rates) * (w @ w) * (w @ (y - means) ** 2) / w.sum() ** 3)
    expected = (naive - u) / np.outer(rates, rates) + u
    assert flag_free_mean(y[:, 0], design, HotDeck.of(48, 0.6)).variance == pytest.approx(expected[0, 0])
    assert flag_free_mean(y[:, 0], design, HotDeck.of(48, 1)).variance == pytest.approx(naive[0, 0])
    gradient = np.array([1 / means[1], -means[0] / means[1] ** 2])
    items = [(gradient[j] * (y[:, j] - means[j]) / w.sum(), HotDeck.of(48, rates[j])) for j in (0, 1)]
    assert corrected_variance(design, items) == pytest.approx(gradient @ expected @ gradient)


@pytest.mark.parametrize(
    ("rates", "gap", "estimator"),
    [([0.6], 0, flag_free_mean), ([0.5, 0.8], 4, flag_free_mean), ([0.5, 0.8], 4, flag_free_total)],
)
def test_the_variance_is_near_the_truth_in_two_stage_samples(rates, gap, estimator):
    rng = np.random.default_rng(2)
    cluster = np.arange(320) // 4
    design = plain_design(np.repeat([4.0, 6.0, 9.0, 12.0], 80), np.arange(320) // 80, cluster)
    runs = []
    for _ in range(2500):
        deck = HotDeck.of(320, rates, rng.integers(0, len(rates), 320))
        y = 10 + gap * deck.classes + rng.normal(0, 0.7, 80)[cluster] + rng.normal(0, 2, 320)
        y, deck = hot_deck(y, design.weights, deck, rng)
        result = estimator(y, design, deck)
        runs.append((result.estimate, result.variance, estimator(y, design, HotDeck.of(320, 1)).variance))
    estimates, corrected, naive = np.transpose(runs)
    # The Monte Carlo variance has a relative standard error of 2.8%.
    assert corrected.mean() / estimates.var() == pytest.approx(1, abs=0.09)
    assert naive.mean() / estimates.var() < 0.75


def test_a_ratio_of_items_with_different_classes_is_near_the_truth():
    rng = np.random.default_rng(7)
    design, runs = plain_design(np.repeat([4.0, 9.0], 200), np.arange(400) // 200), []
    for _ in range(2500):
        classes, w = rng.integers(0, 2, 400), design.weights
        x = 10 + 4 * classes + rng.normal(0, 2, 400)
        y, of_y = hot_deck(2 * x + rng.normal(0, 2, 400), w, HotDeck.of(400, [0.5, 0.8], classes), rng)
        x, of_x = hot_deck(x, w, HotDeck.of(400, 0.7), rng)
        ratio = (w @ y) / (w @ x)
        runs.append((ratio, corrected_variance(design, [(y / (w @ x), of_y), (-ratio * x / (w @ x), of_x)])))
    ratios, variances = np.transpose(runs)
    assert variances.mean() / ratios.var() == pytest.approx(1, abs=0.09)


def test_arrays_that_the_method_cannot_serve_are_refused():
    design, y = plain_design(np.ones(6)), np.arange(6.0)
    calls = {
        "cuts across": lambda: flag_free_quantile(y, design, HotDeck.of(6, 0.5), domain=y < 4),
        "finite number": lambda: flag_free_total(np.where(y < 5, y, np.nan), design, HotDeck.of(6, 0.5)),
        "3 classes but 2": lambda: HotDeck.of(6, [0.5, 0.7], [1, 1, 1, 2, 2, 2]),
        "whole number": lambda: HotDeck.of(2, 0.5, ["owner", "tenant"]),
    }
    for message, call in calls.items():
        with pytest.raises(InputError, match=message):
            call()


def test_a_large_sampling_fraction_reduces_only_the_sampling_part():
    rng = np.random.default_rng(3)
    population, design = rng.normal(10, 2, 500), plain_design(np.full(150, 500 / 150), fractions=0.3)
    runs = []
    for _ in range(2500):
        y, deck = hot_deck(rng.choice(population, 150, replace=False), design.weights, HotDeck.of(150, 0.6), rng)
        runs.append(flag_free_mean(y, design, deck))
    assert np.mean([r.variance for r in runs]) / np.var([r.estimate for r in runs]) == pytest.approx(1, abs=0.09)


def test_a_large_share_of_the_clusters_reduces_the_covariance_within_them():
    rng = np.random.default_rng(3)
    population = rng.normal(10, 2, (100, 1)) + rng.normal(0, 1, (100, 6))
    design, runs = plain_design(np.full(420, 100 / 70), clusters=np.arange(420) // 6, fractions=0.7), []
    for _ in range(2500):
        sample = rng.choice(population, 70, replace=False).ravel()
        y, deck = hot_deck(sample, design.weights, HotDeck.of(420, 0.7), rng)
        runs.append(flag_free_mean(y, design, deck))
    assert np.mean([r.variance for r in runs]) / np.var([r.estimate for r in runs]) == pytest.approx(1, abs=0.09)


def test_a_stratum_of_one_certain_unit_adds_only_its_residual():
    y, strata = np.array([5.0, 1, 9, 3, 7]), [0, 1, 1, 1, 1]
    design = plain_design([1, 5, 5, 5, 5], strata, fractions=[1, 0.2, 0.2, 0.2, 0.2])
    deck = HotDeck.of(5, 0.8)
    assert flag_free_total(y + 1000, design, deck).variance == pytest.approx(flag_free_total(y, design, deck).variance)


def test_the_woodruff_interval_covers_and_both_variances_are_near_the_truth():
    rng = np.random.default_rng(4)
    design, runs = plain_design(np.full(600, 50.0)), []
    for _ in range(1200):
        y, deck = hot_deck(rng.normal(size=600), design.weights, HotDeck.of(600, 0.6), rng)
        runs.append(flag_free_quantile(y, design, deck))
    truth = np.var([run.estimate for run in runs])
    assert np.mean([run.low <= 0 <= run.high for run in runs]) == pytest.approx(0.95, abs=0.02)
    assert np.mean([run.variance for run in runs]) / truth == pytest.approx(1, abs=0.13)
    assert np.mean([run.density_variance for run in runs]) / truth == pytest.approx(1, abs=0.13)


def test_kim_and_rao_reduces_to_equation_17():
    rng = np.random.default_rng(5)
    y, observed = rng.normal(10, 2, 2000), np.arange(2000) < 1200
    variance = kim_rao_variance(y, observed, np.ones(2000), plain_design(np.full(2000, 2.0), fractions=0.5))
    assert variance == pytest.approx(4000**2 * (1 / 1200 - 1 / 4000) * y[observed].var(ddof=1), rel=1e-3)


def test_kim_and_rao_is_near_the_truth_for_a_domain_with_groups_and_a_large_fraction():
    rng = np.random.default_rng(6)
    x, groups, inside = rng.gamma(4, 2, 600), np.arange(600) % 2, rng.random(600) < 0.6
    design, errors, variances = plain_design(np.full(300, 2.0), fractions=0.5), [], []
    for _ in range(2000):
        y = (1 + groups) * x + rng.normal(0, 3 * np.sqrt(x))
        s, observed = rng.permutation(600)[:300], rng.random(300) < 0.6
        completed = np.where(observed, y[s], ratio_imputed(y[s], observed, x[s], design.weights, groups[s]))
        errors.append(2 * completed[inside[s]].sum() - y[inside].sum())
        variances.append(kim_rao_variance(y[s], observed, x[s], design, groups[s], inside[s]))
    assert np.mean(variances) / np.mean(np.square(errors)) == pytest.approx(1, abs=0.09)
