import io

import pandas as pd
import pytest

pytestmark = [pytest.mark.browser, pytest.mark.slow]


def test_merging_and_accepting_a_suggestion_by_clicking(visitor):
    visitor.open_example().go("Auxiliary variables").tab("Group and merge")
    visitor.choose("Variable to merge", "income_group")
    visitor.choose("Categories to merge", "150-299", "300-").click("Merge")
    merged = pd.read_csv(io.BytesIO(visitor.download("Download table")))
    assert merged["category"].tolist() == ["0-149", "150-299 + 300-"]
    visitor.tab("Suggest a model").click("Suggest a model").click("Use this model")
    steps = pd.read_csv(io.BytesIO(visitor.download("Download table")))
    model = visitor.widget("Population level, as a formula").locator("input").input_value()
    # The example's crossing stays in force, and holds three of the suggested terms.
    assert {*model.replace(":", " + ").split(" + ")} == {*steps["term"][1:]} and "municipality:sex:age_group" in model
    assert "age_group" in model
    assert "birth_quarter" not in model
