import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from calimp_core.analysis.replicates import second_opinion
from tests.support.app import example_workspace, open_page


@pytest.mark.parametrize(("multiple", "method"), [(None, "Shao"), ({"imputations": 2, "iterations": 1}, "Rubin")])
def test_the_second_opinion_follows_the_estimate_that_is_shown(multiple, method):
    work = example_workspace("business")
    work.recipe = work.recipe.but(replicates={"count": 10}, multiple_imputation=multiple)
    work.extras["estimate"] = 1
    app = open_page("variance", work, **{"tabs:variance": "Second opinion"})
    assert any(method in text.value and "per employee" in text.value for text in app.markdown)
    assert set(app.dataframe[0].value["name"]) == {"turnover per employee"}


@pytest.mark.browser
@pytest.mark.slow
def test_downloaded_weights_give_the_replicate_standard_error(visitor):
    visitor.open_example("Business survey").go("Export").tab("Replicate weights").click("Make replicate weights")
    visitor.fill("Number", 30)
    archive = zipfile.ZipFile(io.BytesIO(visitor.download("Download weights, data and note")))
    data, weights, scales = (
        pd.read_csv(archive.open(f"{name}.csv")) for name in ("completed", "replicate_weights", "replicate_scales")
    )
    turnover = data["turnover"].fillna(0)
    deviations = turnover @ weights[scales["replicate"]] - turnover @ weights["weight"]

    analysis = example_workspace("business").analysis().but(replicates={"count": 30, "reimpute": False})
    expected = second_opinion(analysis, analysis.recipe.estimate[:1])[0]["se_replicate"][0]
    assert np.sqrt(scales["scale"].to_numpy() @ deviations**2) == pytest.approx(expected, rel=1e-10)
