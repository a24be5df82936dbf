import io

import pandas as pd
import pytest

pytestmark = [pytest.mark.browser, pytest.mark.slow]


def test_an_uploaded_population_fills_in_until_its_runs_are_done(visitor, tmp_path):
    units = pd.DataFrame({"kind": ["a", "b"] * 100, "y": range(200)})
    units.to_csv(tmp_path / "units.csv", index=False)
    visitor.visit("lab").upload("Or bring a population", tmp_path / "units.csv")
    visitor.main.get_by_role("button", name="Run the study").click()
    visitor.main.get_by_role("button", name="Stop").wait_for()
    visitor.main.get_by_text("In 1,000 samples").wait_for()
    summary = pd.read_csv(io.BytesIO(visitor.settle().download("Download all figures")))
    assert summary["true_value"].tolist() == [units["y"].sum()] * 2
