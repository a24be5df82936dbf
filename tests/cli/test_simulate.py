import pandas as pd
import pytest

from tests.support.command import calimp

STUDY = """
runs = 50
population.built_in = "incomes"
design.size = 100
item_response = [{ variable = "income", rate = 0.7 }]
estimate = [{ variable = "income" }]

[[treatment]]
name = "hot deck"
imputation = [{ variable = "income", methods = [{ method = "hot_deck" }] }]
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_a_dask_cluster_gives_the_same_files(study, tmp_path):
    distributed = pytest.importorskip("distributed")
    assert calimp("simulate", study, "--out", tmp_path / "alone", "--workers", 1)[0] == 0
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, protocol="tcp", **local) as cluster:
        status, errors = calimp("simulate", study, "--out", tmp_path / "dask", "--scheduler", cluster.scheduler_address)
        assert status == 0, errors
        assert cluster.scheduler.n_tasks > 0
    for name in ("summary.csv", "runs.csv"):
        assert (tmp_path / "dask" / name).read_bytes() == (tmp_path / "alone" / name).read_bytes()
    runs, summary = (pd.read_csv(tmp_path / "alone" / name) for name in ("runs.csv", "summary.csv"))
    assert summary["bias"][0] == pytest.approx((runs["estimate"] - runs["true_value"]).mean())


def test_a_faulty_study_writes_nothing(study, tmp_path):
    study.write_text(STUDY.replace("hot_deck", "ratio"))
    status, errors = calimp("simulate", study, "--out", tmp_path / "out")
    assert status == 2
    assert '"hot deck" was refused' in errors
    assert not (tmp_path / "out").exists()
