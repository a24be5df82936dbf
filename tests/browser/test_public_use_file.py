import io
import zipfile

import pandas as pd
import pytest

from calimp_core.analysis import Analysis
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.simulation.examples import load_example

pytestmark = pytest.mark.browser


def test_a_downloaded_file_gives_the_producers_total_and_standard_error(visitor):
    visitor.open_example("Household survey").go("Export").tab("Public-use file")
    visitor.choose("Valid for", "Totals").press("Keep identifiers")
    archive = zipfile.ZipFile(io.BytesIO(visitor.download("Download file and note")))
    assert "svytotal" in archive.read("public_use_note.txt").decode()

    data, example = pd.read_csv(archive.open("public_use.csv")), load_example("household")
    north = data[data["region"] == "north"]
    clusters = (north["weight"] * north["income"]).groupby(north["psu"]).sum()
    (target,) = Analysis(example.recipe, example.files).estimate(EstimateSpec(variable="income", by=("region",)))
    place = target.domains.index("region=north")
    assert clusters.sum() == pytest.approx(target.values[place], rel=1e-10)
    assert len(clusters) * clusters.var() == pytest.approx(target.variance[place], rel=1e-8)
    source = pd.read_csv(io.BytesIO(example.files["household.csv"])).dropna(subset="income")
    assert (data.set_index("household")["income"][source["household"]].to_numpy() == source["income"]).all()
    assert data["income"].min() >= 0
