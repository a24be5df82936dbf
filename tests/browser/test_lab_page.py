import io

import pandas as pd
import pytest

from tests.support.command import calimp

pytestmark = [pytest.mark.browser, pytest.mark.slow]


def test_an_uploaded_population_runs_to_the_end_and_its_study_file_gives_the_same(visitor, tmp_path):
    units = pd.DataFrame({"kind": ["a", "b"] * 100, "y": range(200)})
    units.to_csv(tmp_path / "units.csv", index=False)
    visitor.visit("lab").upload("Or bring a population", tmp_path / "units.csv")
    visitor.main.get_by_role("button", name="Run the study").click()
    visitor.main.get_by_role("button", name="Stop").wait_for()
    visitor.main.get_by_text("In 1,000 samples").wait_for()
    summary = visitor.settle().download("Download all figures")
    assert pd.read_csv(io.BytesIO(summary))["true_value"].tolist() == [units["y"].sum()] * 2
    (tmp_path / "study.toml").write_bytes(visitor.download("Download the study file"))
    assert calimp("simulate", tmp_path / "study.toml", "--out", tmp_path, "--workers", 1)[0] == 0
    assert (tmp_path / "summary.csv").read_bytes() == summary
    assert (tmp_path / "runs.csv").read_bytes() == visitor.download("Download every run")
