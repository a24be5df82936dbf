import io
import zipfile

import pandas as pd
import pytest

from calimp_core.analysis import Analysis
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.release.flag_free import HotDeck, flag_free_quantile
from calimp_core.release.formula import plain_design
from calimp_core.simulation.examples import load_example

pytestmark = [pytest.mark.browser, pytest.mark.slow]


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


def test_an_uploaded_hot_deck_file_gets_corrected_intervals(visitor, tmp_path):
    (tmp_path / "theirs.csv").write_bytes(load_example("household").files["household_hot_deck.csv"])
    visitor.visit("imputed_file").upload("Hot-deck file", tmp_path / "theirs.csv")
    visitor.choose("Items", "income").fill("Response rate of income", 0.7).choose("Statistic", "Median")
    assert visitor.widget("Estimate").locator("input").first.input_value() == "1. median of income"
    row = pd.read_csv(io.BytesIO(visitor.download("Download table"))).iloc[0]

    data = pd.read_csv(tmp_path / "theirs.csv")
    design = plain_design(data["weight"], data["region"], data["area"])
    median = flag_free_quantile(data["income"], design, HotDeck.of(len(data), 0.7))
    assert (row["ci_low"], row["ci_high"]) == (median.low, median.high)
