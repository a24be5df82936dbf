import contextlib
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from calimp_core.analysis import Analysis
from calimp_core.analysis.release import as_typed, public_use_file, ways_out
from calimp_core.errors import InputError
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.release.domain import NoSolution
from calimp_core.simulation.examples import load_example
from tests.support.command import calimp, write_example
from tests.support.r import run_r

INCOME, BOTH = {"variables": ["income"]}, {"variables": ["income", "spending"]}
PAPER = {**INCOME, "formula": "simple", "by": ["region", "tenure"], "publish_factors": True}
ODD, ODDER = '=årslön "x"); stop(1) #\\', "in"


def example(name="household", **release):
    found = load_example(name)
    return Analysis(found.recipe.but(release=release), found.files)


def awkward(**release):
    """Text that would break code, a column called weight, and a stratum left with one respondent."""
    rng = np.random.default_rng(1)
    sample = pd.DataFrame({ODD: rng.normal(0, 9, 160), ODDER: rng.gamma(9, 1, 160), "weight": 70.0, "d": 10.0})
    sample["it's\n`a` $b"] = rng.choice(["NA", '"); quit() #', "01", "1\n==== R ===="], 160)
    sample["h"] = np.repeat([0, 1, 2, 3], [2, 1, 78, 79])
    sample["N"] = sample["h"].map({0: 20, 1: 1, 2: 780, 3: 790})
    sample["status"] = np.where(np.arange(160) == 0, "no", "yes")
    sample.loc[rng.random(160) < 0.4, [ODD, ODDER]] = np.nan
    design = {"weight": "d", "strata": "h", "population_size": "N", "response": "status", "respondent": "yes"}
    imputation = [{"variable": name, "methods": [{"method": "hot_deck"}]} for name in (ODD, ODDER)]
    recipe = {"sample": design, "imputation": imputation, "release": {"variables": [ODD, ODDER], **release}}
    return Analysis(recipe, {"sample": sample})


FORMS = {
    "simple": lambda: example(**INCOME, formula="simple"),
    "domain": lambda: example(**INCOME, formula="simple", by=["tenure"], publish_factors=True),
    "multistage": lambda: example(**INCOME, bounds={"income": [0, np.inf]}),
    "multistage domains": lambda: example(**BOTH, joint=False, by=["region", "tenure"]),
    "multivariate": lambda: example(**BOTH, formula="simple"),
    "multivariate bounded": lambda: example(**BOTH, bounds={"income": [0, np.inf], "spending": [0, 1200]}),
    # The adjusted method gives a ratio of means a leverage factor of its own, which no covariance matrix holds.
    "multivariate means": lambda: example(**BOTH, statistic="mean", by=["region"]).but(
        variance={"method": "published"}
    ),
    "separate": lambda: example(**PAPER, domain_form="separate"),
    "centred": lambda: example(**PAPER, domain_form="centred"),
    "factors": lambda: example(
        "business", variables=["turnover"], formula="multistage_fpc", by=["industry"], publish_factors=True
    ),
    "awkward": lambda: awkward(formula="multistage_fpc", by=["it's\n`a` $b"], publish_factors=True),
}


def section(note, title):
    return re.search(rf"^==== {title} ====\n(.*?)^====", note, re.S | re.M)[1]


def expected(analysis):
    """The producer's figures in the order of the note's results, straight from the estimator."""
    spec = analysis.recipe.release
    levels = list(dict.fromkeys([spec.by, *((name,) for name in spec.by), ()]))
    wanted = [EstimateSpec(statistic=spec.statistic, variable=v, by=by) for by in levels[::-1] for v in spec.variables]
    if spec.joint and len(spec.variables) > 1:
        first, second = (f"{spec.statistic}(`{name}`)" for name in spec.variables)
        wanted += [EstimateSpec(statistic="expression", expression=second + sign + first, by=spec.by) for sign in "/-"]
    frames = [analysis.estimate(one)[0].to_frame().iloc[1 if one.by else 0 :] for one in wanted]
    return [frame[["estimate", "se"]].to_numpy() for frame in frames]


def assert_same(found, wanted):
    assert len(found) == len(wanted)
    for got, target in zip(found, wanted, strict=True):
        np.testing.assert_allclose(got[got[:, 0].argsort()], target[target[:, 0].argsort()], rtol=1e-8)


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    """For each form, the folder with the unpacked download, its note, and the producer's figures."""
    found = {}
    for form, make in FORMS.items():
        analysis, folder = make(), tmp_path_factory.mktemp("release")
        zipfile.ZipFile(io.BytesIO(public_use_file(analysis).to_zip())).extractall(folder)
        found[form] = folder, (folder / "public_use_note.txt").read_text("utf-8"), expected(analysis)
    return found


@pytest.mark.r
def test_r_survey_returns_the_targets_from_the_notes_lines(downloads):
    runs = [
        f'local({{setwd("{folder.as_posix()}")\n{section(note, "R")}\n'
        f'do.call(rbind, Map(function(r, i) data.frame(form = "{form}", i, estimate = r[, 1], se = r[, 2]), '
        "results, seq_along(results)))})"
        for form, (folder, note, _) in downloads.items()
    ]
    found = run_r(f"rbind({', '.join(runs)})")
    for form, (_, _, wanted) in downloads.items():
        assert_same([rows[["estimate", "se"]].to_numpy() for _, rows in found[found.form == form].groupby("i")], wanted)


@pytest.mark.parametrize("form", FORMS)
def test_python_returns_the_targets_from_the_notes_lines(downloads, form):
    folder, note, wanted = downloads[form]
    with contextlib.chdir(folder):
        exec(section(note, "Python"), namespace := {})
    assert_same([table.to_numpy() for table in namespace["results"].values()], wanted)


def test_the_users_text_never_enters_the_code(downloads):
    note = downloads["awkward"][1]
    assert len(re.findall("^==== R ====$", note, re.M)) == 1
    for language in ("R", "Stata", "Python"):
        assert not re.search(r"stop\(|quit|årslön|\$b", section(note, language))
    assert "rename `: word 4 of `columns'' y1" in section(note, "Stata")
    assert "svyset _n [pweight = weight_], strata(stratum) fpc(fpc)" in section(note, "Stata")


def test_the_file_keeps_identifiers_and_flags_only_on_request():
    plain = public_use_file(example(**INCOME))
    assert not {"household", "area", "status", "design_weight", "income_imputed"} & set(plain.data)
    assert '"spending" and "rent", whose imputed values are not adjusted' in plain.note
    full = public_use_file(example(**INCOME, identifiers=True, flags=True, drop=["taxed_income"]))
    assert "taxed_income" not in full.data
    assert "release_identifiers" in {finding.code for finding in full.findings}
    source = pd.read_csv(io.BytesIO(load_example("household").files["household.csv"])).query("status == 'respondent'")
    assert list(full.data["household"]) == list(source["household"])
    observed = source["income"].notna().to_numpy()
    assert (full.data["income_imputed"] == ~observed).all()
    assert (full.data["income"][observed] == source["income"][observed].to_numpy()).all()


def test_typed_targets_with_a_correlation():
    targets = [
        {"variable": "income", "estimate": 3.5e7, "se": 6e5, "correlations": {"spending": 0.8}},
        {"variable": "Spending", "estimate": 2.5e7, "se": 4e5},
    ]
    data = public_use_file(example(**BOTH, formula="simple", targets="typed", target=targets)).data
    u = data[["income", "spending"]].to_numpy() * data[["weight"]].to_numpy()
    np.testing.assert_allclose(u.sum(axis=0), [3.5e7, 2.5e7])
    np.testing.assert_allclose(len(u) * np.cov(u.T), [[36e10, 19.2e10], [19.2e10, 16e10]])


def test_filling_in_the_targets_keeps_all_that_was_typed():
    typed = [{"variable": "Spending", "domain": "Tenure = Owner", "se": 4e5, "correlations": {"income": 0.25}}]
    analysis = example(**BOTH, by=["tenure"], targets="typed", target=typed)
    filled = {(t.variable, t.domain): t for t in as_typed(analysis, analysis.recipe.release).target}
    assert len(filled) == 6
    assert filled["spending", "tenure=owner"].se == 4e5
    assert filled["income", "tenure=owner"].correlations == {"spending": 0.25}


def test_kim_and_rao_targets_after_mean_imputation():
    values = np.where(np.arange(500) < 300, np.random.default_rng(2).normal(9, 2, 500), np.nan)
    recipe = {
        "sample": {"population_size": "N"},
        "imputation": [{"variable": "y", "methods": [{"method": "mean"}]}],
        "release": {"variables": "y", "targets": "kim_rao"},
    }
    file = public_use_file(Analysis(recipe, {"sample": pd.DataFrame({"y": values, "N": 5000})}))
    equation_17 = 5000**2 * (1 / 300 - 1 / 5000) * np.nanvar(values, ddof=1)
    assert 5000**2 * file.data["y"].var() / 500 == pytest.approx(equation_17, rel=2e-3)
    assert "release_noise" in {finding.code for finding in file.findings}


def test_a_refusal_names_the_condition_and_only_ways_that_work(tmp_path):
    analysis = example("business", variables=["turnover"], by=["industry"])
    with pytest.raises(NoSolution, match=r'right.*"construction".*smallest.*stratum.*would work: publish a factor'):
        public_use_file(analysis)
    for spec in ways_out(analysis).values():
        table = public_use_file(analysis.but(release=spec)).comparison
        np.testing.assert_allclose(table["se_after"], table["target_se"])
    recipe = write_example(load_example("business"), tmp_path, analysis.recipe)
    assert calimp("run", recipe, "--out", tmp_path / "out")[0] == 2
    assert not (tmp_path / "out").exists()


TYPED = {"variable": "income", "estimate": 3.5e7, "se": 6e5}


@pytest.mark.parametrize(
    ("release", "message"),
    [
        ({}, "no variable to calibrate"),
        ({"variables": ["taxed_income"]}, "has no imputed values"),
        ({"variables": ["tenure"]}, "is categorical"),
        ({**INCOME, "bounds": {"spending": [0, 1]}}, "not calibrated"),
        ({**INCOME, "bounds": {"income": [1, 0]}}, "lower bound"),
        ({**INCOME, "formula": "multistage_fpc"}, "no sampling fractions"),
        ({**INCOME, "domain_form": "centred"}, "there are none"),
        ({**INCOME, "domain_form": "centred", "by": ["region"]}, "simple formula"),
        ({**INCOME, "targets": "kim_rao"}, "design weights"),
        ({**INCOME, "target": [TYPED]}, "not used"),
        ({**INCOME, "targets": "typed", "target": [TYPED], "by": ["tenure"]}, "No target is typed .* tenure=owner"),
        ({**BOTH, "targets": "typed", "target": [TYPED, TYPED | {"variable": "spending"}]}, "No correlation"),
        ({**INCOME, "drop": ["income"]}, "must stay"),
    ],
)
def test_bad_choices_are_refused(release, message):
    with pytest.raises(InputError, match=message):
        public_use_file(example(**release))


def test_the_command_writes_both_parts_of_the_example(tmp_path):
    status, errors = calimp("run", write_example(load_example("household"), tmp_path), "--out", tmp_path / "out")
    assert status == 0, errors
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"public_use.csv", "public_use_note.txt", "release_targets.csv", "imputed_file_estimates.csv"} <= written


def test_the_targets_follow_the_recipes_variance_options():
    plain = example(**BOTH, by=["region"], statistic="mean")
    analysis = plain.but(variance={"robust": True, "leverage": True})
    table = public_use_file(analysis).comparison.query("variable == 'income'")
    (own,) = analysis.estimate(EstimateSpec(statistic="mean", variable="income", by=("region",)))
    np.testing.assert_allclose(table["se_after"] ** 2, own.variance, rtol=1e-8)


def test_what_no_file_can_carry_is_warned_of():
    analysis = example(**INCOME).but(
        estimate=[{"variable": "income", "compensation": 1000}], variance={"include_model_bias": True}
    )
    assert {"release_compensation", "release_model_bias"} <= {f.code for f in public_use_file(analysis).findings}
