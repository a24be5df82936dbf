"""The change between two waves, against closed forms and repeated sampling."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.change import coverage, draw_waves, population
from calimp_core import Analysis, InputError, Waves, run, save_project
from calimp_core.analysis.project import runnable_folder
from calimp_core.analysis.waves import units_behind, what_differs

TOTAL = {"statistic": "total", "variable": "y"}


def wave(frame, estimate=TOTAL, **sample):
    sample = {"identifier": "id", "weight": "w"} | sample
    return Analysis({"sample": sample, "estimate": [estimate]}, frame)


def two_frames(n=200, shift=50):
    rng = np.random.default_rng(1)
    first = rng.normal(50, 10, n + shift)
    frame = pd.DataFrame({"id": np.arange(n + shift), "w": 2.5, "N": 2.5 * n, "y": first})
    frame["group"] = np.where(frame["id"] % 2, "odd", "even")
    return frame.assign(y=first + rng.normal(2, 3, n + shift))[shift:], frame[:n]


def test_a_panel_has_the_variance_of_the_differences_and_of_the_ratio():
    now, before = two_frames(shift=0)
    (row,) = Waves(wave(now, population_size="N"), wave(before, population_size="N")).changes().itertuples()
    both = now.assign(old=before["y"], difference=now["y"] - before["y"])
    direct = wave(both, TOTAL | {"variable": "difference"}, population_size="N").estimates().iloc[0]
    ratio = wave(both, TOTAL | {"statistic": "ratio", "denominator": "old"}, population_size="N").estimates().iloc[0]
    assert (row.estimate, row.se) == pytest.approx((direct["estimate"], direct["se"]))
    assert (row.relative_change + 1, row.relative_se) == pytest.approx((ratio["estimate"], ratio["se"]))


def test_a_rotating_sample_has_the_correction_of_its_overlap():
    """N² S₁₂ (n₁₂/(n₁ n₂) − 1/N), where the plain correction would give 1 − f in place of 1 − f n/n₁₂."""
    now, before = two_frames()
    row = Waves(wave(now, population_size="N"), wave(before, population_size="N")).changes().iloc[0]
    shared = ((now["y"] - now["y"].mean()) * (before["y"] - before["y"].mean())).dropna()
    covariance = 500**2 * shared.mean() * 200 / 199 * (150 / 200**2 - 1 / 500)
    assert row["var_total"] == pytest.approx(row["se_independent"] ** 2 - 2 * covariance)


def test_clusters_are_matched_by_label_whatever_their_members():
    now, before = (frame.assign(school=frame["id"] // 10) for frame in two_frames(shift=0))
    row = Waves(wave(now.assign(id=now["id"] + 999), cluster="school"), wave(before, cluster="school")).changes()
    direct = wave(now.assign(y=now["y"] - before["y"]), cluster="school").estimates()
    assert row["se"][0] == pytest.approx(direct["se"][0])
    with pytest.raises(InputError, match="clusters and the other is not"):
        Waves(wave(now, cluster="school"), wave(before)).changes()


@pytest.mark.parametrize("treatment", ["reweight", "impute"])
def test_a_wave_does_not_differ_from_itself(treatment):
    one = draw_waves(population(), np.random.default_rng(1), 0, treatment).now
    waves = Waves(one, one)
    assert (waves.changes()[["estimate", "se", "var_nonresponse"]].abs() < 1e-3).all(axis=None)
    assert "same_wave" in {finding.code for finding in waves.findings()}


def test_samples_without_shared_units_are_independent_and_say_so():
    now, before = two_frames()
    for waves in (
        Waves(wave(now, identifier=None), wave(before)),
        Waves(wave(now.assign(id=-now["id"])), wave(before)),
    ):
        assert waves.changes()["se"][0] == waves.changes()["se_independent"][0]
        assert [finding.code for finding in waves.findings()] == ["no_overlap"]
    assert not Waves(wave(now), wave(before), independent=True).findings()


def test_domains_are_matched_by_label_and_what_is_new_is_named():
    now, before = two_frames()
    by = TOTAL | {"by": "group"}
    waves = Waves(wave(now.replace({"even": "zero"}), by), wave(before, by))
    table, same = waves.changes(), Waves(wave(now, by), wave(before, by)).changes()
    assert table["se"][1] == pytest.approx(same["se"][2]) and np.isnan(table["estimate"][2])
    assert {finding.code for finding in waves.findings()} == {"new_domain", "lost_domain"}
    notes = what_differs(waves).set_index("item")["note"]
    assert (notes["group=zero"], notes["group=even"]) == ("Only now", "Only before")
    lacking = Waves(wave(now), wave(before.rename(columns={"y": "z"})))
    assert lacking.changes().empty and "In the previous wave" in str(lacking.findings()[0])


@pytest.mark.parametrize("estimate", [{"statistic": "median"}, {"statistic": "gini"}, {"statistic": "mean"}])
def test_any_statistic_gains_from_the_overlap_under_multiple_imputation_too(estimate):
    now, before = (frame.assign(y=frame["y"].mask(frame["id"] % 9 == 0)) for frame in two_frames(shift=10))
    waves = [wave(f, TOTAL | estimate).but(multiple_imputation={"imputations": 2}) for f in (now, before)]
    row = Waves(*waves).changes().iloc[0]
    assert 0.3 < row["correlation"] < 1
    assert row["var_sampling"] + row["var_imputation"] == pytest.approx(row["var_total"])


def test_the_units_behind_a_change_include_those_that_joined():
    now, before = two_frames()
    now.loc[60, "y"] += 500
    waves = Waves(wave(now), wave(before))
    units = units_behind(waves, waves.now.recipe.estimate[0])
    assert units["identifier"][0] == "60" and "not sampled" in {*units["state_before"], *units["state_now"]}
    assert units["contribution"][0] == pytest.approx(2.5 * (now["y"][60] - before["y"][60]))


def test_a_previous_recipe_in_another_folder_travels_with_the_project(tmp_path):
    now, before = two_frames()
    (tmp_path / "old").mkdir()
    recipe = wave(now, file="s.csv").recipe
    for folder, frame, more in (
        (tmp_path, now, {"previous": {"recipe": "old/r.toml"}}),
        (tmp_path / "old", before, {}),
    ):
        frame.to_csv(folder / "s.csv", index=False)
        (folder / "r.toml").write_text(recipe.but(**more).to_toml())
    opened, expected = Analysis.open(tmp_path / "r.toml"), Waves(wave(now), wave(before)).changes()["se"][0]
    (tmp_path / "saved.calimp").write_bytes(save_project(opened))
    files = runnable_folder(opened)
    loose = Analysis(opened.recipe.from_toml(files["recipe.toml"]), files)
    for each in (opened, Analysis.open(tmp_path / "saved.calimp"), loose):
        assert run(each).tables["changes"]["se"][0] == pytest.approx(expected)


@pytest.mark.slow
def test_the_standard_error_is_right_where_the_same_units_refuse_twice():
    figures = coverage(200, 1, "impute")
    assert (np.abs(figures["se_ratio"] - 1) < 0.15).all() and (figures["independent"] > 1.5).all()
