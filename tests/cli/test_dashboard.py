import os
import sys
import tomllib
from unittest import mock

import pytest
from streamlit import net_util
from streamlit.web.server import server_util

from calimp_core.cli.dashboard import app_folder
from tests.support.command import calimp


@pytest.fixture
def streamlit():
    """The command lines with which Streamlit would have been started."""
    started = []
    with mock.patch("streamlit.web.cli.main", lambda **_: started.append(sys.argv[1:])):
        yield started


def test_both_ways_to_start_listen_on_loopback_and_send_no_statistics(streamlit):
    assert calimp() == (0, "")
    assert {"--server.address=127.0.0.1", "--browser.gatherUsageStats=false"} <= set(streamlit[0])
    config = tomllib.loads((app_folder() / ".streamlit" / "config.toml").read_text())
    assert (config["server"]["address"], config["browser"]["gatherUsageStats"]) == ("127.0.0.1", False)


def test_another_address_gets_a_warning_and_an_empty_one_is_refused(streamlit):
    assert "Anyone who can reach" in calimp("--address", "0.0.0.0")[1]
    assert calimp("--address", "")[0] == 2
    assert len(streamlit) == 1


def test_a_foreign_origin_is_rejected_without_asking_an_outside_service(streamlit, monkeypatch):
    outside = mock.Mock(return_value=None)
    monkeypatch.setattr(net_util, "get_external_ip", outside)
    monkeypatch.setattr(net_util, "get_internal_ip", lambda: "127.0.0.1")
    calimp()
    assert not server_util.is_url_from_allowed_origins("http://elsewhere.invalid")
    outside.assert_not_called()


def test_the_version_is_that_of_the_project_and_nothing_is_started(streamlit, capsys):
    project = tomllib.loads((app_folder() / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert calimp("--version") == (0, "")
    assert (capsys.readouterr().out, streamlit) == (f"calimp {project['version']}\n", [])


def test_work_is_kept_only_for_visitors_on_this_machine(streamlit, tmp_path):
    with mock.patch.dict(os.environ):
        assert "offered to every visitor" in calimp("--keep", tmp_path / "work", "--address", "0.0.0.0")[1]
        assert not streamlit and "CALIMP_KEEP" not in os.environ
        assert calimp("--keep", tmp_path / "work") == (0, "")
        assert (tmp_path / "work").samefile(os.environ["CALIMP_KEEP"])
