import signal
import sys
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from fgbg.cli import main
from tests import footage

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


class Completed(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Return a function that runs `fgbg ARGUMENTS` in this process, in a temporary folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FGBG_DEBUG", raising=False)
    handler = signal.getsignal(signal.SIGTERM)

    def run(*arguments, code=0):
        capfd.readouterr()
        monkeypatch.setattr(sys, "argv", ["fgbg", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        result = Completed(ended.value.code or 0, *capfd.readouterr())
        assert result.code == code, result.err
        return result

    yield run
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def walk(tmp_path):
    """A lossless video, walk.mkv, of the standard planted clip."""
    return footage.write_video(tmp_path / "walk.mkv", footage.planted().frames)
