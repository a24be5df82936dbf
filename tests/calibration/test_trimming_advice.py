"""Advice on trimming is in the unit of the field that takes it."""

import re

import pytest

from calimp_core import Analysis
from calimp_core.analysis.calibration import starting_trim
from calimp_core.calibration.feasibility import OutOfBounds
from calimp_core.simulation.examples import load_example


@pytest.fixture(scope="module")
def untrimmed():
    example = load_example("life_and_health")
    return Analysis(example.recipe, example.files)


def trimmed(analysis, trim):
    return analysis.but(calibration=analysis.recipe.calibration.but(trim=trim))


def largest(analysis):
    return analysis.weights()["weight"].max()


@pytest.mark.parametrize(("unit", "limit"), [("quantile", 0.9), ("median", 2.0)])
def test_the_number_that_a_refusal_advises_can_be_typed_and_trims(untrimmed, unit, limit):
    with pytest.raises(OutOfBounds) as refusal:
        largest(trimmed(untrimmed, {"unit": unit, "upper": limit}))
    advised = float(re.search(r"use at most (?:the quantile )?([\d.]+)", refusal.value.remedy)[1])
    offered = refusal.value.offer.changes["trim"]
    assert (offered.unit, offered.upper) == (unit, advised)
    assert largest(trimmed(untrimmed, offered)) < largest(untrimmed)


@pytest.mark.parametrize("unit", ["quantile", "median", "weight"])
def test_each_kind_of_trimming_starts_at_a_limit_that_works(untrimmed, unit):
    trim = starting_trim(untrimmed, unit)
    assert trim.unit == unit
    assert largest(trimmed(untrimmed, trim)) < largest(untrimmed)
