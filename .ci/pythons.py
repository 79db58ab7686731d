"""Print the paths of the oldest and of the newest Python on this machine that fgbg supports."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

# This script prints an interpreter's version. It fails if the interpreter cannot create a virtual
# environment, or is of a kind that wheels are not built for.
_PROBE = """
import ensurepip, sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3])
"""


def find_pythons() -> dict[tuple[int, ...], Path]:
    """Return the usable interpreters on PATH and in pyenv, by version."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    interpreters = {}
    for folder in [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]:
        for python in folder.glob("python3*"):
            if re.fullmatch(r"python3(\.\d+)?", python.name) and os.access(python, os.X_OK):
                probe = subprocess.run([python, "-c", _PROBE], capture_output=True, text=True)
                if probe.returncode == 0:
                    interpreters[tuple(map(int, probe.stdout.split()))] = python
    return interpreters


project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
min_version = tuple(map(int, project["requires-python"].removeprefix(">=").split(".")))
pythons = {version: path for version, path in find_pythons().items() if version >= min_version}
if min(pythons)[:2] != min_version:
    major, minor = min_version
    print(f"Python {major}.{minor} is missing, so the oldest newer one is used.", file=sys.stderr)
print(pythons[min(pythons)], pythons[max(pythons)], sep="\n")
