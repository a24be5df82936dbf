import errno
import json
import signal
import threading
from pathlib import Path

import pytest

from calimp_core.errors import InputError
from calimp_core.files.atomic import LEDGER, STAGING_PREFIX, replace_result

FIRST = {"estimates.csv": [b"1"], "weights.csv": [b"2"], "completed.csv": [b"3"]}
SECOND = {"estimates.csv": [b"4"], "weights.csv": [b"5", b"6"]}


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir() if path.name != LEDGER}


def stopping(error):
    yield b"half"
    raise error


def test_a_new_result_removes_the_earlier_one_and_nothing_else(tmp_path):
    replace_result(tmp_path, FIRST)
    (tmp_path / "notes.txt").write_bytes(b"mine")
    assert replace_result(tmp_path, SECOND) == ([], {})
    assert contents(tmp_path) == {"estimates.csv": b"4", "weights.csv": b"56", "notes.txt": b"mine"}


def test_an_earlier_file_that_was_edited_or_is_now_an_input_stays(tmp_path):
    replace_result(tmp_path, FIRST)
    (tmp_path / "weights.csv").write_bytes(b"edited")
    kept = replace_result(tmp_path, {"estimates.csv": [b"4"]}, [tmp_path / "completed.csv"]).strays
    assert kept == ["weights.csv", "completed.csv"]
    assert contents(tmp_path) == {"estimates.csv": b"4", "weights.csv": b"edited", "completed.csv": b"3"}


@pytest.mark.parametrize(
    ("error", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "Disk full"), InputError)]
)
def test_an_interrupted_write_leaves_everything_as_it_was(tmp_path, error, raised):
    replace_result(tmp_path, FIRST)
    before = contents(tmp_path)
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises(raised):
            replace_result(folder, SECOND | {"weights.csv": stopping(error)})
    assert contents(tmp_path) == before


def on_rename(monkeypatch, number, action):
    """Do `action` just before the rename with this number."""
    rename, calls = Path.rename, iter(range(100))

    def watched(self, target):
        if next(calls) == number:
            action()
        return rename(self, target)

    monkeypatch.setattr(Path, "rename", watched)


@pytest.mark.parametrize("step", range(7))
def test_a_failure_at_any_move_restores_the_earlier_result(tmp_path, monkeypatch, step):
    replace_result(tmp_path, FIRST)
    before = contents(tmp_path)

    def locked():
        # What a crash at this moment would leave: the estimates stand only beside their own result.
        assert ("estimates.csv" in contents(tmp_path)) == (step == 0)
        raise PermissionError(errno.EACCES, "In use")

    on_rename(monkeypatch, step, locked)
    with pytest.raises(InputError, match="In use"):
        replace_result(tmp_path, SECOND)
    assert contents(tmp_path) == before


def test_ctrl_c_during_the_moves_waits_for_their_end(tmp_path, monkeypatch):
    replace_result(tmp_path, FIRST)
    on_rename(monkeypatch, 2, lambda: signal.raise_signal(signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        replace_result(tmp_path, SECOND)
    signal.signal(signal.SIGINT, previous)
    assert contents(tmp_path) == {"estimates.csv": b"4", "weights.csv": b"56"}


def test_the_list_of_results_cannot_reach_outside_the_folder(tmp_path):
    replace_result(tmp_path, FIRST)
    digest = json.loads((tmp_path / LEDGER).read_text())["weights.csv"]
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / LEDGER).write_text(json.dumps({"../weights.csv": digest}))
    replace_result(tmp_path / "out", SECOND)
    assert (tmp_path / "weights.csv").read_bytes() == b"2"
    with pytest.raises(InputError, match="cannot be named"):
        replace_result(tmp_path / "out", {"../x.csv": [b""]})


def test_a_file_of_the_user_is_kept_under_another_name(tmp_path):
    for number, text in enumerate([b"mine", b"edited"], 1):
        (tmp_path / "weights.csv").write_bytes(text)
        (finding,) = replace_result(tmp_path, FIRST).findings()
        assert f'"weights.csv" as "weights.kept-{number}.csv"' in finding.message
    assert not replace_result(tmp_path, SECOND).findings()
    kept = {"weights.kept-1.csv": b"mine", "weights.kept-2.csv": b"edited"}
    assert contents(tmp_path) == {"estimates.csv": b"4", "weights.csv": b"56", **kept}


def test_what_a_killed_run_left_is_cleared(tmp_path):
    for part in ("new", "earlier"):
        (tmp_path / f"{STAGING_PREFIX}old" / part).mkdir(parents=True)
        (tmp_path / f"{STAGING_PREFIX}old" / part / "weights.csv").write_bytes(b"records")
    replace_result(tmp_path, SECOND)
    assert contents(tmp_path) == {"estimates.csv": b"4", "weights.csv": b"56"}


def test_a_second_run_waits_for_the_first(tmp_path, monkeypatch):
    second = threading.Thread(target=replace_result, args=(tmp_path, SECOND))

    def start_second():
        second.start()
        second.join(0.2)
        assert second.is_alive()

    on_rename(monkeypatch, 2, start_second)
    replace_result(tmp_path, FIRST)
    second.join()
    assert contents(tmp_path) == {"estimates.csv": b"4", "weights.csv": b"56"}
