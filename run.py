"""Set calimp up in .venv, with nothing but Python, and start it.

python run.py              the dashboard
python run.py test         the tests; further arguments go to pytest
python run.py ARGUMENTS    any `calimp` command
"""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def succeeds(*command: object) -> bool:
    return subprocess.call([str(part) for part in command]) == 0


def set_up(extra: str) -> None:
    """Install the project, unless that was done here for this very pyproject.toml."""
    state = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = ENVIRONMENT / f"installed-{extra or 'app'}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == state:
        return
    print(f"Installing calimp into {ENVIRONMENT}. This is done once, and takes a minute or two.", flush=True)
    if not succeeds(sys.executable, "-m", "venv", ENVIRONMENT):
        sys.exit("No virtual environment could be made. On Debian and Ubuntu, install the package python3-venv.")
    target = f"{ROOT}[{extra}]" if extra else ROOT
    if not succeeds(PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", target):
        sys.exit("The installation failed; pip's message is above. Check the network, and run this again.")
    stamp.write_text(state)


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["test"]:
        set_up("test")
        return subprocess.call(
            [str(PYTHON), "-m", "pytest", "-n", "auto", "--dist", "loadfile", *arguments[1:]], cwd=ROOT
        )
    set_up("")
    return hand_over([str(PYTHON), "-m", "calimp_core", *arguments])


def hand_over(command: list[str]) -> int:
    """Leave Ctrl-C to the command, which may need time to clear its half-written files away."""
    if os.name != "nt":
        os.execv(command[0], command)
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call(command)


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is the one place that an older Python reaches
        sys.exit("calimp needs Python 3.11 or newer.")
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
