"""Prints the paths of the oldest and of the newest Python on this machine that fgbg supports."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

# It fails for a Python that cannot make an environment, and for one that wheels are not built for.
_ASK = """
import ensurepip, sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3])
"""


def installed() -> dict[tuple[int, ...], Path]:
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    found = {}
    for folder in [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]:
        for python in folder.glob("python3*"):
            if re.fullmatch(r"python3(\.\d+)?", python.name) and os.access(python, os.X_OK):
                asked = subprocess.run([python, "-c", _ASK], capture_output=True, text=True)
                if asked.returncode == 0:
                    found[tuple(map(int, asked.stdout.split()))] = python
    return found


project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
least = tuple(map(int, project["requires-python"].removeprefix(">=").split(".")))
pythons = {version: path for version, path in installed().items() if version >= least}
if min(pythons)[:2] != least:
    print(f"No Python {least[0]}.{least[1]} is here: the oldest stands in for it.", file=sys.stderr)
print(pythons[min(pythons)], pythons[max(pythons)], sep="\n")
