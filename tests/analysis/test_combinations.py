"""Options that meet each other must work together, or say by name that they do not."""

import numpy as np
import pytest

from calimp_core import InputError, run
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

ONLY = {"weight": "d", "strata": ["stratum"], "respondents_only": True}
TOTAL = [{"variable": "y"}]
MEAN = [{"method": "mean"}]


def with_gaps(frame, name="y", every=4):
    return frame.assign(**{name: frame[name].where(np.arange(len(frame)) % every > 0)})


def test_the_scale_of_the_weights_does_not_matter_in_a_calibrated_file_of_respondents():
    frame = with_gaps(small_survey(response=1))
    recipe = {"calibration": {"model": "sex + x"}, "treatment": {"drop_incomplete": ["y"]}, "estimate": TOTAL}
    whole, halved = (
        analyse(frame.assign(d=frame["d"] * share), small_totals(frame), ONLY, **recipe).estimates()["se"][0]
        for share in (1, 0.5)
    )
    assert halved == pytest.approx(whole)


@pytest.mark.parametrize(
    ("calibration", "warned"), [({}, True), ({"model": "sex", "sample_model": "z"}, True), ({"model": "sex"}, False)]
)
def test_sums_over_respondents_only_are_warned_of(calibration, warned):
    frame = small_survey(response=1)
    findings = analyse(frame, small_totals(frame), ONLY, calibration=calibration, estimate=TOTAL).findings()
    assert ("nonrespondents_absent" in {finding.code for finding in findings}) == warned


def test_absent_nonrespondents_cannot_be_imputed():
    with pytest.raises(InputError, match="respondents only"):
        analyse(small_survey(response=1), sample=ONLY, treatment={"nonrespondents": "impute"}).weights()


@pytest.mark.parametrize("more", [{}, {"multiple_imputation": {"imputations": 2}}])
def test_a_comparison_that_is_not_made_is_warned_of(more):
    outputs = run(analyse(small_survey(), treatment={"compare": True}, estimate=TOTAL, **more))
    assert "unused_compare" in {finding.code for finding in outputs.findings}


def test_reweighting_only_drops_just_the_records_that_lack_a_variable_of_the_estimate():
    frame = with_gaps(with_gaps(small_survey()).assign(a=1.0), "a", every=3)
    analysis = analyse(
        frame,
        sample=DESIGN,
        treatment={"compare": True},
        imputation=[{"variable": "y", "methods": MEAN}, {"variable": "a", "methods": MEAN}],
        estimate=[*TOTAL, {"variable": "Y"}, {"statistic": "expression", "expression": "total(y)"}],
    )
    estimates = list(run(analysis).tables["strategies"].query("strategy == 'Reweight only'")["estimate"])
    assert estimates == pytest.approx([estimates[0]] * 3)


@pytest.mark.parametrize(("scale", "warned"), [(0.1, True), (1, False), (1000, True)])
def test_totals_on_another_scale_are_warned_of(scale, warned):
    frame = small_survey()
    totals = small_totals(frame).assign(total=lambda rows: rows["total"] * scale)
    findings = analyse(frame, totals, calibration={"model": "sex + x"}).findings()
    assert ("rescaled" in {finding.code for finding in findings}) == warned
