"""A synthetic file of persons in households, in which children were not asked, from upload to an estimate."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.support.questionnaires import blanked, persons

pytestmark = [pytest.mark.browser, pytest.mark.slow]


def test_children_get_no_wage(visitor, tmp_path):
    frame = persons(homes=300)[["home", "person", "d", "age", "sex"]].rename(columns={"d": "weight"})
    rng, is_adult = np.random.default_rng(0), frame["age"] >= 16
    frame.insert(
        0, "wage", (20_000 + 9000 * (frame["sex"] == "m") + rng.normal(0, 3000, len(frame))).round().where(is_adult)
    )
    frame = blanked(frame, wage=0.15)
    frame.to_csv(tmp_path / "persons.csv", index=False)

    visitor.visit("data").upload("Sample file", tmp_path / "persons.csv").go("Imputation")
    assert "seems to apply only where age" in visitor.text()
    visitor.click("Ask it of those units only").click("Impute this variable")
    visitor.screenshot(tmp_path / "imputation.png")
    visitor.go("Variance").click("Add estimate")

    adults = frame[is_adult]
    answered = adults.dropna().assign(weighted=lambda rows: rows["weight"] * rows["wage"]).groupby("sex").sum()
    expected = adults["weight"] @ adults["wage"].fillna(adults["sex"].map(answered["weighted"] / answered["weight"]))
    found = pd.read_csv(io.BytesIO(visitor.download("Download table")))
    assert found.loc[0, "estimate"] == pytest.approx(expected, rel=1e-9)
