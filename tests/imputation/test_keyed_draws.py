"""In version 2, imputed values depend neither on the order of the file nor on the other groups."""

import numpy as np
import pandas as pd
import pytest

from calimp_core.imputation.multiple_draws import similar_classes
from tests.support.surveys import analyse, small_survey

FRAME = small_survey(rows=240, response=1, item_response=0.7).assign(
    unit=[f"U{number}" for number in range(240)],
    area=np.arange(240) // 6,
    steps=lambda frame: frame["x"].round(-1),
    kind=lambda frame: pd.cut(frame["y"], [0, 30, 50, 999], labels=["low", "mid", "high"]).astype(object),
)
SAMPLE = {"weight": "d", "identifier": "unit"}


def single(**method):
    return {"imputation": [{"variable": "y", "groups": ["sex"], "methods": [method]}]}


def multiple(variable="y", **model):
    model = {"variable": variable, "groups": ["sex"], "using": ["steps", "region"], **model}
    return {"multiple_imputation": {"imputations": 2, "variables": [model]}}


MULTIPLE = [multiple(method="regression"), multiple(method="matching"), multiple("kind")]
RECIPES = [
    single(method="hot_deck"),
    single(method="hot_deck", max_donor_uses=1),
    single(method="nearest_neighbour", using=["steps"]),
    single(method="ratio", using=["x"], random_residuals=True),
    *MULTIPLE,
]


def values(frame, recipe, sample=SAMPLE, **keys):
    completed = analyse(frame, sample=sample, **recipe, **keys).completion.completed_data()
    completed["kind"] = completed["kind"].map({"low": 1.0, "mid": 2.0, "high": 3.0})
    return completed.sort_values("unit", kind="stable").set_index("sex")[["y", "kind"]].fillna(0)


@pytest.mark.parametrize("recipe", RECIPES)
def test_neither_the_order_nor_a_late_return_in_another_group_matters(recipe):
    found = values(FRAME, recipe, version=2)
    assert np.allclose(values(FRAME[::-1], recipe, version=2), found)
    late = FRAME.copy()
    late.loc[(late["y"].isna() & (late["sex"] == "female")).idxmax(), ["y", "kind"]] = [44.0, "mid"]
    assert np.allclose(values(late, recipe, draws="identifier").loc["male"], found.loc["male"])
    assert not np.allclose(values(FRAME, recipe, version=2, draws="rows"), found)
    assert not np.allclose(values(FRAME, recipe, version=2, seed=2), found)


@pytest.mark.parametrize("recipe", RECIPES[:4])
def test_the_order_changes_no_variance(recipe):
    keys = {"sample": SAMPLE, "version": 2, "estimate": [{"variable": "y", "by": "region"}], **recipe}
    first, second = (analyse(frame, **keys).results[0].variance for frame in (FRAME, FRAME[::-1]))
    assert first == pytest.approx(second, rel=1e-9)


@pytest.mark.parametrize("recipe", MULTIPLE)
def test_the_order_does_not_matter_with_cluster_effects(recipe):
    sample = SAMPLE | {"cluster": "area"}
    assert np.allclose(*(values(frame, recipe, sample, version=2) for frame in (FRAME, FRAME[::-1])))


def test_rounding_does_not_choose_between_scores_of_equal_variance():
    score = np.random.default_rng(0).random(300)
    classes = [similar_classes(np.column_stack([score, (1 - score) * (1 + e)]), 200, True) for e in (1e-14, -1e-14)]
    assert np.array_equal(*classes)
