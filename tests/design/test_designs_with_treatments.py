"""Every design with calibration, imputation, replicates and a whole run."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError
from calimp_core.analysis import replicates
from calimp_core.analysis.run import run
from calimp_core.design.hadamard import hadamard, is_order
from tests.support import designs as d

EACH = pytest.mark.parametrize("name", d.DESIGNS)
GENERATED = pytest.mark.parametrize("name", [name for name in d.DESIGNS if name not in ("supplied", "phases")])
MEDIAN = {"statistic": "median", "variable": "y"}
RESPONSE = {"response": "status", "respondent": ["yes"]}


def with_gaps(name):
    make, sample = d.DESIGNS[name]
    frame = make()
    chance = np.random.default_rng(9).random(len(frame))
    frame = frame.assign(status=np.where(chance < 0.2, "no", "yes"), y=frame["y"].where(chance > 0.35))
    return frame.set_axis(frame.index + 100), sample | RESPONSE


@EACH
@pytest.mark.parametrize("kind", ["single", "multiple"])
def test_a_design_works_with_reweighting_and_imputation_and_has_a_split(name, kind):
    frame, sample = with_gaps(name)
    treatment = {
        "single": {"imputation": [{"variable": "y", "methods": [{"method": "ratio", "using": ["x"]}]}]},
        "multiple": {"multiple_imputation": {"imputations": 3, "variables": [{"variable": "y", "using": ["x"]}]}},
    }[kind]
    more = {"calibration": {"sample_model": "g"}, "variance": {}}
    outputs = run(d.analysed(frame, sample, d.TOTAL, d.MEAN, MEDIAN, **treatment, **more))
    table = outputs.tables["estimates"]
    parts = table[["var_sampling", "var_nonresponse", "var_imputation", "var_mixed"]]
    assert (table["se"] > 0).all()
    assert (table["var_nonresponse"] > 0).all()
    np.testing.assert_allclose(parts.sum(axis=1, skipna=False)[:6], table["var_total"][:6])
    assert list(outputs.unit_tables["weights"].index) == list(frame.index)
    completed = outputs.unit_tables["completed"].head(len(frame))
    pd.testing.assert_series_equal(completed["x"], frame["x"])
    assert completed["y"][outputs.unit_tables["weights"]["design_weight"] == 0].isna().all()


@EACH
def test_a_difference_of_domain_totals_has_the_variance_of_the_signed_total(name):
    make, sample = d.DESIGNS[name]
    frame = make().assign(signed=lambda f: f["y"] * np.where(f["g"] == "a", 1, -1))
    analysis = d.analysed(frame, sample, d.TOTAL | {"compare": True}, {"statistic": "total", "variable": "signed"})
    assert analysis.differences()["se"].item() == pytest.approx(analysis.estimates()["se"].iloc[-1])


@GENERATED
@pytest.mark.parametrize("method", ["jackknife", "fay", "bootstrap"])
def test_replicates_of_a_total_give_the_designs_variance(name, method):
    make, sample = d.DESIGNS[name]
    analysis = d.analysed(make(), sample, replicates={"method": method})
    table, _ = replicates.second_opinion(analysis, analysis.recipe.estimate)
    replication = replicates.replication(analysis)
    tolerance = 4 * replication.chance + 1e-9
    if name == "zero weights" and method == "fay":
        tolerance = 4 * (2 * 8) ** -0.5  # Eight random pairs.
    np.testing.assert_allclose(table["ratio"], 1, atol=tolerance)
    assert np.min(replicates.calibrated_replicates(analysis).weights) >= 0


@pytest.mark.parametrize("options", [{"method": "brr"}, {"method": "fay", "rho": 0.3}, {"method": "fay", "count": 80}])
def test_balanced_replicates_of_pairs_are_exact_and_can_be_supplied_again(options):
    frame, sample = d.pairs(), {"weight": "w", "strata": "h", "cluster": "psu"}
    outputs = run(d.analysed(frame, sample, replicates=options))
    np.testing.assert_allclose(outputs.tables["replicate_estimates"]["ratio"], 1, rtol=1e-10)
    weights = outputs.unit_tables["replicate_weights"].filter(like="replicate_")
    assert weights.shape[1] == options.get("count", 16)
    rho = {"rho": options.get("rho", 0.5)} if options["method"] == "fay" else {}
    supplied = {"weight": "w", "replicate_weights": {"columns": "replicate_*", "method": options["method"], **rho}}
    again = d.analysed(frame.join(weights), supplied).estimates()
    np.testing.assert_allclose(again["se"], outputs.tables["estimates"]["se"], rtol=1e-10)


def test_random_pairs_and_triples_are_unbiased():
    design = d.analysed(d.pairs(), {"weight": "w", "strata": "g"}).sample.design
    assert (np.bincount(design.centring.of_row) % 2 == 1).any()
    z = design.weights * d.pairs()["y"].to_numpy()

    def variance(seed):
        replication = design.replicates("fay", 12, seed)
        return replication.scales @ [((replication.factors(r) - 1) @ z) ** 2 for r in range(12)]

    variances = np.array([variance(seed) for seed in range(300)])
    assert abs(variances.mean() - design.variance(z[:, None])[0]) < 4 * variances.std() / 300**0.5


def test_the_replicates_and_the_formula_of_two_phases_estimate_the_same_variance():
    """They differ in one sample, so they are compared over second phases drawn from one first phase."""
    frame, rng, pairs = d.with_answers(d.two_phases(), 1), np.random.default_rng(1), []
    for seed in range(40):
        place = frame.iloc[rng.permutation(len(frame))].groupby("screen").cumcount().sort_index()
        design = d.analysed(frame.assign(examined=np.where(place < 45, "yes", "no")), d.PHASES).sample.design
        z, replication = design.weights * frame["y"].to_numpy()[place < 45], design.replicates("bootstrap", 100, seed)
        changes = [(replication.factors(number) - 1) @ z for number in range(100)]
        pairs.append((replication.scales @ np.square(changes), design.variance(z[:, None])[0]))
    differences = np.diff(pairs).ravel()
    assert abs(differences.mean()) < 3 * differences.std() / 40**0.5 < 0.1 * np.mean(pairs)


def test_the_hadamard_matrices_are_orthogonal():
    for order in filter(is_order, range(4, 200)):
        matrix = hadamard(order).astype(int)
        assert (matrix.T @ matrix == order * np.eye(order)).all()
        assert (matrix[:, 0] == 1).all()


@EACH
def test_the_public_use_file_is_refused_by_the_designs_name(name):
    frame, sample = with_gaps(name)
    imputation = [{"variable": "y", "methods": [{"method": "ratio", "using": ["x"]}]}]
    analysis = d.analysed(frame, sample, imputation=imputation, release={"variables": ["y"]})
    with pytest.raises(InputError, match=f"public-use file .* not available for {analysis.sample.design.name}"):
        run(analysis)


@pytest.mark.parametrize("method", ["fay", "jk1"])
def test_supplied_replicates_allow_for_an_imputed_domain(method):
    frame = d.pairs().assign(g=lambda f: f["g"].mask(f.index % 3 == 0))
    jackknife = {f"rw{unit}": frame["w"] * (frame["psu"] != unit) * 24 / 23 for unit in range(24)}
    frame = d.with_fay_weights(frame) if method == "fay" else frame.assign(**jackknife)
    sample = d.FAY if method == "fay" else {"weight": "w", "replicate_weights": {"columns": "rw*", "method": method}}
    imputation = [{"variable": "g", "methods": [{"method": "hot_deck"}]}]
    analysis = d.analysed(frame, sample, imputation=imputation, variance={})
    assert not {"steps_not_repeated", "imputed_domain"} & {finding.code for finding in analysis.findings()}
    assert (analysis.estimates()["var_imputation"][1:] != 0).all()

    design = analysis.sample.design
    z, resamples = design.weights * frame["y"].to_numpy(), design.resamples(2000, 1)
    changes = [(resamples.factors(number) - 1) @ z for number in range(resamples.count)]
    assert resamples.scales @ np.square(changes) == pytest.approx(design.variance(z[:, None])[0], rel=0.1)
