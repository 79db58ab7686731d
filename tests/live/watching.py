"""Helpers for the tests of `fgbg watch`."""

import csv
import json
import subprocess
import sys
import threading

import cv2

import fgbg
from tests.footage import planted, read_video, wait_for

SHAPE = (72, 96)


def crossing_frames(count, *starts):
    """Return `count` frames in which a box crosses in 27 frames, from each of `starts`."""

    def position(frame):
        return next((3 * (frame - start) for start in starts if 0 <= frame - start < 27), None)

    return planted(count, SHAPE, colour=True, place=position).frames


def parse_json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def read_rows(folder, table="events.csv"):
    with (folder / table).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_all_files_open(folder):
    """Assert that every file in a watch's folder can be read."""
    opens = {
        ".npz": lambda path: len(fgbg.load(path)) == 1,
        ".jpg": lambda path: cv2.imread(str(path)).shape[:2] == SHAPE,
        ".mp4": lambda path: len(read_video(path)[0]),
        ".csv": lambda path: all(None not in row.values() for row in read_rows(folder)),
    }
    for path in folder.rglob("*"):
        # A hidden draft exists only while a file is written, and the next run removes it.
        assert path.is_dir() or path.name.startswith(".fgbg-") or opens[path.suffix](path), path


class WatchProcess(subprocess.Popen):
    """`fgbg watch` in a subprocess. `setup` is Python code that runs there first."""

    def __init__(self, *arguments, setup="", **options):
        code = f"{setup}\nimport fgbg.cli; fgbg.cli.main()"
        words = [sys.executable, "-c", code, "watch", *map(str, arguments)]
        super().__init__(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
        self.lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.stdout:
            self.lines.append(json.loads(line))

    @property
    def types(self):
        return " ".join(line["type"] for line in self.lines if line["type"] != "skipped")

    def send(self, data):
        self.stdin.write(data)
        self.stdin.flush()

    def until(self, types):
        """Wait for lines of these space-separated types, and assert that they came in order."""
        wait_for(lambda: len(self.types) >= len(types), self)
        assert self.types.startswith(types)

    def ended(self):
        """Wait for the process to exit, and return its standard error."""
        self.wait(120)
        self._reader.join()
        return self.stderr.read().decode()

    def __exit__(self, *error):
        self.kill()
        self._reader.join()
        super().__exit__(*error)
