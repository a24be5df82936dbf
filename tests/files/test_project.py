import contextlib
import hashlib
import io
import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calimp_core.analysis import Analysis
from calimp_core.analysis.project import open_project, save_project, with_file_names
from calimp_core.errors import InputError
from calimp_core.files import project as project_file
from calimp_core.files.project import PROJECT_VERSION, Project, project_bytes, read_project
from calimp_core.recipe import Recipe
from calimp_core.simulation.examples import EXAMPLES, load_example

# One file of each format version, never to be made anew. Each holds six synthetic units with weight 10,
# of which four respond with y = 1, 2, 3 and 6, and a population size of 80: the total of y is 240.
KEPT = Path(__file__).parent / "projects"
SMALL = (KEPT / "version_1.calimp").read_bytes()


def repacked(members=None, method=zipfile.ZIP_DEFLATED, **manifest_changes):
    with zipfile.ZipFile(io.BytesIO(SMALL)) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    contents["project.json"] = json.dumps(json.loads(contents["project.json"]) | manifest_changes)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in (contents | (members or {})).items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize("version", range(1, PROJECT_VERSION + 1))
def test_every_format_version_still_opens(version):
    analysis, _ = open_project(KEPT / f"version_{version}.calimp")
    assert analysis.estimates()["estimate"].tolist() == pytest.approx([240])


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_reopened_project_gives_identical_numbers(name):
    example = load_example(name)
    before = Analysis(example.recipe, example.files)
    project = read_project(save_project(before, example=name))
    assert (project.recipe, project.example) == (example.recipe, name)
    after = Analysis(project.recipe, project.files)
    pd.testing.assert_frame_equal(after.estimates(), before.estimates(), check_exact=True)
    pd.testing.assert_frame_equal(after.weights(), before.weights(), check_exact=True)


def test_a_project_without_data_holds_none_and_notices_other_data(tmp_path):
    whole = read_project(SMALL)
    (tmp_path / "p.calimp").write_bytes(save_project(Analysis(whole.recipe, whole.files), with_data=False))
    assert zipfile.ZipFile(tmp_path / "p.calimp").namelist() == ["project.json", "recipe.toml"]
    for name, content in whole.files.items():
        (tmp_path / name).write_bytes(content)
    assert open_project(tmp_path / "p.calimp")[1] == []
    (tmp_path / "totals.csv").write_text("total\n160\n")
    analysis, [finding] = open_project(tmp_path / "p.calimp")
    assert '"totals.csv"' in finding.message
    assert analysis.estimates()["estimate"].tolist() == pytest.approx([480])


def test_unfinished_work_can_be_saved_but_a_data_frame_cannot():
    whole = read_project(SMALL)
    unfinished = Analysis(whole.recipe, {"sample.csv": whole.files["sample.csv"], "unused.csv": b"secret"})
    assert list(read_project(save_project(unfinished)).files) == ["sample.csv"]
    from_frame = read_project(save_project(Analysis(whole.recipe, {"sample.csv": pd.DataFrame({"y": [0.1]})})))
    assert pd.read_parquet(io.BytesIO(from_frame.files["sample.csv"]))["y"].tolist() == [0.1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (repacked(version=PROJECT_VERSION + 1, novelty=1), "Install a newer calimp"),
        (repacked({"recipe.toml": "version = 99"}), "Install a newer calimp"),
        (repacked(format="spreadsheet"), "not a calimp project"),
        (repacked({"data/1": b"y\n1\n"}), "has been changed"),
        (repacked({"project.json": "[" * 100_000}), "damaged"),
        (repacked(method=zipfile.ZIP_BZIP2), "packed in a way"),
        (SMALL[:-40], "damaged"),
        (b"\x80\x04\x95 a pickle", "not UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        read_project(content)


def test_a_bomb_is_refused_before_it_is_unpacked_but_monotonous_data_are_not(monkeypatch):
    monkeypatch.setattr(project_file, "MAX_TEXT_BYTES", 2000)
    zeros = bytes(8 * 2**20)
    digest = hashlib.sha256(zeros).hexdigest()
    with pytest.raises(InputError, match="would unpack to 8,388,608 bytes"):
        read_project(repacked({"data/1": zeros}))
    repeats = [{"name": str(n), "sha256": hashlib.sha256(zeros[:9999]).hexdigest(), "member": "x"} for n in range(9)]
    assert read_project(project_bytes(Project(Recipe(), {"z": zeros}, {"z": digest}))).files["z"] == zeros
    monkeypatch.setattr(project_file, "MAX_DATA_BYTES", 50_000)
    with pytest.raises(InputError, match="would unpack"):
        read_project(repacked({"x": zeros[:9999]}, inputs=repeats))


def test_names_in_a_project_never_reach_the_disk(tmp_path, monkeypatch):
    secret = tmp_path / "secret.csv"
    secret.write_text("y\n1\n")
    (tmp_path / "inner").mkdir()
    monkeypatch.chdir(tmp_path / "inner")
    for name in (secret.as_posix(), "../secret.csv"):
        project = read_project(repacked({"recipe.toml": f'[sample]\nfile = "{name}"', "../escaped": b"x"}))
        with pytest.raises(InputError, match="has not been provided"):
            Analysis(project.recipe, project.files).weights()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["inner", "secret.csv"]


@given(st.lists(st.tuples(st.integers(0, len(SMALL) - 1), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_damaged_project_is_refused_or_unharmed(changes):
    content = bytearray(SMALL)
    for place, value in changes:
        content[place] = value
    with contextlib.suppress(InputError):
        assert read_project(bytes(content)) == read_project(SMALL)


def test_reading_options_follow_a_renamed_file():
    recipe = Recipe.from_dict({"sample": {"file": "a"}, "calibration": {"totals": "b"}, "file": [{"name": "b"}]})
    renamed = with_file_names(recipe, {"a": "b", "b": "c"})
    assert (renamed.sample.file, renamed.calibration.totals, renamed.file[0].name) == ("b", "c", "c")
