import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize

from calimp_core.errors import InputError
from calimp_core.release.adjustment import least_change
from calimp_core.release.calibrated import calibrate_imputations
from calimp_core.release.domain import NoSolution
from calimp_core.release.formula import Formula, plain_design


def literal(values, weights, strata, clusters, inside, mean=False):
    """The estimate and the ultimate-cluster covariance, by loops."""
    w = weights * inside
    estimate = w @ values / (w.sum() if mean else 1)
    u = w[:, None] * ((values - estimate) / w.sum() if mean else values)
    covariance = 0
    for h in set(strata):
        totals = np.array([u[(strata == h) & (clusters == i)].sum(axis=0) for i in set(clusters[strata == h])])
        covariance += len(totals) * np.atleast_2d(np.cov(totals.T))
    return estimate, covariance


def survey(seed, rows=40, width=1):
    rng = np.random.default_rng(seed)
    values = rng.gamma(2, 5, (rows, width)) + rng.gamma(2, 3, (rows, 1))
    imputed = (rng.random((rows, 1)) < 0.4) | (rng.random((rows, width)) < 0.1)
    return rng, values, imputed, rng.uniform(5, 20, rows)


@given(
    seed=st.integers(0, 10**6),
    width=st.integers(1, 3),
    strata=st.integers(1, 3),
    clustered=st.booleans(),
    domains=st.integers(1, 3),
    mean=st.booleans(),
    bounded=st.booleans(),
)
def test_observed_values_stay_and_targets_hold(seed, width, strata, clustered, domains, mean, bounded):
    rng, values, imputed, weights = survey(seed, 180, width)
    values *= 10.0 ** rng.integers(-3, 7, width)
    stratum, domain = np.arange(180) % strata, rng.integers(0, domains, 180)
    cluster = np.arange(180) // (12 if clustered else 1)
    # Targets that other non-negative values give can be reached.
    other = np.where(imputed, values * rng.lognormal(0, 0.25, values.shape), values)
    targets = [literal(other, weights, stratum, cluster, domain == d, mean) for d in range(domains)]
    estimates, covariances = np.array([t[0] for t in targets]), 1.3 * np.array([t[1] for t in targets])
    design = plain_design(weights, stratum, cluster if clustered else None)
    formula = Formula(design, domain, statistic="mean" if mean else "total")

    result = calibrate_imputations(values, imputed, formula, estimates, covariances, low=0 if bounded else -np.inf)

    assert (result.values[~imputed] == values[~imputed]).all()
    assert not bounded or result.values.min() >= 0
    for d in range(domains):
        estimate, covariance = literal(result.values, weights, stratum, cluster, domain == d, mean)
        np.testing.assert_allclose(estimate, estimates[d], rtol=1e-11)
        scale = np.sqrt(np.diag(covariances[d]))
        assert np.abs((covariance - covariances[d]) / np.outer(scale, scale)).max() < 1e-9


@given(seed=st.integers(0, 10**6), inflation=st.floats(0, 30), shift=st.floats(0.3, 2), high=st.floats(10, 90))
def test_any_target_is_met_or_refused(seed, inflation, shift, high):
    rng, values, imputed, weights = survey(seed, 12)
    weights[0] *= rng.choice([-1, 1])
    everyone, rows = np.ones(12), np.arange(12)
    estimate, variance = literal(values, weights, everyone, rows, everyone)
    formula = Formula(plain_design(weights))
    try:
        result = calibrate_imputations(
            values, imputed, formula, shift * estimate, inflation * variance, low=0, high=high
        )
    except NoSolution as failure:
        assert failure.condition in ("total", "units", "floor", "bounds")
        return
    reached = literal(result.values, weights, everyone, rows, everyone)
    assert (reached[0], reached[1]) == (pytest.approx(shift * estimate), pytest.approx(inflation * variance))
    assert ((result.values >= 0) & (result.values <= high))[imputed].all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("width", "low"), [(1, None), (1, 9.0), (2, None), (2, 9.0)])
def test_an_optimiser_finds_no_smaller_adjustment(seed, width, low):
    rng, values, _, weights = survey(seed, 16, width)
    imputed = np.repeat((np.arange(16) < 8)[:, None], width, axis=1)
    values[imputed] += 6
    formula = Formula(plain_design(weights))
    estimate, covariance = formula.apply(values)
    target = covariance[0] * 1.6 + 0.3 * np.diag(np.diag(covariance[0]))
    result = calibrate_imputations(values, imputed, formula, estimate, target, low=low or -np.inf).values
    assert low is None or (result[:8] == low).any()

    def distance(y):
        return ((weights[:8, None] * (y.reshape(8, width) - values[:8])) ** 2).sum() / 1e4

    def constraints(y):
        u = weights[:, None] * np.vstack([y.reshape(8, width), values[8:]])
        return np.append(u.sum(axis=0) / estimate[0], (16 * np.cov(u.T) / target)[np.tril_indices(width)]) - 1

    found = [
        optimize.minimize(
            distance,
            values[:8].ravel() + rng.normal(0, 4, 8 * width),
            bounds=[(low, None)] * (8 * width),
            constraints={"type": "eq", "fun": constraints},
            options={"ftol": 1e-12, "maxiter": 300},
        )
        for _ in range(2)
    ]
    best = min(fit.fun for fit in found if np.abs(constraints(fit.x)).max() < 1e-9)
    assert distance(result[:8]) == pytest.approx(best, rel=1e-6)


def test_one_variable_is_equations_7_and_11():
    _, values, imputed, w = survey(1)
    y, m = values[:, 0], imputed[:, 0]
    total, variance = 1.05 * w @ y, 90 * np.var(w * y)
    t1 = total - w[~m] @ y[~m]
    u = w[m] * y[m] * t1 / (w[m] @ y[m])
    rest = 39 / 40 * variance - ((w * y - total / 40)[~m] ** 2).sum() - m.sum() * (total / 40 - u.mean()) ** 2
    expected = u.mean() + np.sqrt(rest / ((u - u.mean()) ** 2).sum()) * (u - u.mean())
    result = calibrate_imputations(y, m, Formula(plain_design(w)), total, variance)
    np.testing.assert_allclose((w * result.values)[m], expected)
    assert result.floors[0, 0] == pytest.approx(variance - 40 / 39 * rest)


def test_strata_with_their_own_targets_are_equations_21_and_22():
    _, values, imputed, w = survey(2, 60)
    y, stratum, cluster = values[:, 0], np.arange(60) // 30, np.arange(60) // 5
    m = imputed[:, 0] & (cluster != 0)
    formula = Formula(plain_design(w, stratum, cluster), stratum)
    totals, variances = formula.apply(y)
    result = calibrate_imputations(y, m, formula, totals, 2 * variances).values
    u = np.bincount(cluster, w * y)[:6]
    mean, moving = u[1:].mean(), u[1:] - u[1:].mean()
    rest = 5 / 6 * 2 * variances[0, 0, 0] - (u[0] - u.mean()) ** 2 - 5 * (u.mean() - mean) ** 2
    change = np.append(0, mean + np.sqrt(rest / (moving @ moving)) * moving - u[1:])
    squares = np.maximum(np.bincount(cluster, w**2 * m)[:6], 1)
    np.testing.assert_allclose(result[:30], y[:30] + (m * w)[:30] * (change / squares)[cluster[:30]])


@pytest.mark.parametrize("form", ["separate", "centred"])
def test_the_papers_domain_forms(form):
    _, values, imputed, w = survey(3, 80)
    y, domain = values[:, 0], np.arange(80) % 2
    totals, variances = 1.02 * np.bincount(domain, w * y), np.array([1.2e6, 1.5e6])
    formula = Formula(plain_design(w), domain, form)
    u = w * calibrate_imputations(y, imputed, formula, totals, variances).values
    for d in (0, 1):
        centre = u.mean() if form == "centred" else u[domain == d].mean()
        assert u[domain == d].sum() == pytest.approx(totals[d])
        assert 40 / 39 * ((u[domain == d] - centre) ** 2).sum() == pytest.approx(variances[d])


def test_theorem_2_is_the_corrected_matrix_whatever_the_units():
    current, wanted = np.array([[2.0, 0.9], [0.9, 1.0]]), np.array([[3.0, -0.5], [-0.5, 4.0]])
    root = linalg.sqrtm(current)
    expected = linalg.inv(root) @ linalg.sqrtm(root @ wanted @ root) @ linalg.inv(root)
    np.testing.assert_allclose(least_change(current, wanted), expected)
    units = np.outer([1e-4, 1e9], [1e-4, 1e9])
    slope = least_change(current * units, wanted * units)
    np.testing.assert_allclose(slope @ (current * units) @ slope.T, wanted * units)
    assert (np.diag(slope) > 0).all()


@pytest.mark.parametrize("width", [1, 2])
def test_mean_imputation_gets_seeded_noise(width):
    _, values, imputed, _ = survey(4, width=width)
    formula = Formula(plain_design(np.full(40, 10.0)))
    variances = 1.5 * formula.apply(values)[1]
    values = np.where(imputed, values.mean(axis=0, where=~imputed), values)
    first, again, other = (
        calibrate_imputations(values, imputed, formula, 10 * values.sum(axis=0), variances, seed=seed)
        for seed in (1, 1, 2)
    )
    assert first.noise.all()
    assert (first.values == again.values).all()
    assert (first.values != other.values).any()
    np.testing.assert_allclose(4000 * np.cov(first.values.T), variances.squeeze())


def test_the_floor_is_the_smallest_variance_and_a_factor_goes_below_it():
    _, values, imputed, w = survey(5)
    formula = Formula(plain_design(w), domain_names=['area = "north"'])
    total, naive = formula.apply(values)
    floor = calibrate_imputations(values, imputed, formula, total, naive).floors[0, 0]
    calibrate_imputations(values, imputed, formula, total, floor * 1.000001)
    with pytest.raises(NoSolution, match=rf'No imputed values give .* area = "north".* {floor:,.0f} '):
        calibrate_imputations(values, imputed, formula, total, floor * 0.999999)
    result = calibrate_imputations(values, imputed, formula, total, floor / 2, publish_factors=True)
    assert (result.values == values).all()
    assert result.factors[0] ** 2 * naive.item() == pytest.approx(floor / 2)


def test_each_failing_condition_is_named():
    _, values, imputed, w = survey(6, width=2)
    formula = Formula(plain_design(w))
    totals, naive = formula.apply(values)

    def condition(imputed=imputed, totals=totals, variances=1.2 * naive, **options):
        with pytest.raises(NoSolution) as failure:
            calibrate_imputations(values, imputed, formula, totals, variances, **options)
        return failure.value.condition

    assert condition(imputed=np.zeros((40, 2)), totals=2 * totals) == "total"
    assert condition(high=1.0) == "total"
    assert condition(imputed=np.arange(80) < 4) == "units"
    assert condition(variances=naive * [[1, -1], [-1, 1]]) == "covariance"
    assert condition(variances=50 * naive, low=0, high=45) == "bounds"
    with pytest.raises(InputError, match="variance negative"):
        calibrate_imputations(values, imputed, formula, totals, -naive)


@pytest.mark.parametrize("seed", range(5))
def test_a_sum_can_be_calibrated_with_its_parts(seed):
    _, parts, imputed, w = survey(seed, width=2)
    values, formula = np.column_stack([parts, parts.sum(axis=1)]), Formula(plain_design(w))
    totals, naive = formula.apply(values)
    result = calibrate_imputations(values, np.repeat(imputed[:, :1], 3, axis=1), formula, totals, 1.5 * naive).values
    np.testing.assert_allclose(40 * np.cov((w[:, None] * result).T), 1.5 * naive[0])
    np.testing.assert_allclose(result[:, 2], result[:, 0] + result[:, 1], atol=1e-5)


def test_bounded_variables_that_were_imputed_from_one_predictor():
    rng = np.random.default_rng(7)
    x, w, imputed = rng.gamma(2, 2, (600, 1)), rng.uniform(20, 30, 600), np.repeat(rng.random((600, 1)) < 0.3, 2, 1)
    truth = np.column_stack([x * rng.gamma(4, 1, (600, 1)), rng.gamma(1, 1, 600)])
    values = np.where(imputed, x * truth.mean(axis=0) / x.mean(), truth)
    strata, rows, everyone = np.arange(600) % 10, np.arange(600), np.ones(600)
    totals, target = w @ values, 1.3 * literal(truth, w, strata, rows, everyone)[1]
    result = calibrate_imputations(values, imputed, Formula(plain_design(w, strata)), totals, target, low=0).values
    assert result.min() == 0
    np.testing.assert_allclose(literal(result, w, strata, rows, everyone)[1], target, rtol=1e-8)
