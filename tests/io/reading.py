"""Helpers that read a source's frames, warnings and times."""

import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import for_command
from fgbg.io import inputs
from fgbg.io.choice import StreamChoice


def open_source(path, **choice):
    return inputs.open_source(path, StreamChoice(**choice), Diagnostics())


def read(path, **choice):
    """Return a source's frames and its warnings, and check that a seek gives the same frames."""
    source = open_source(path, **choice)
    pictures = list(source.pictures())
    frames = np.stack([picture.pixels() for picture in pictures])
    middle = len(pictures) * 2 // 3
    if not source.diagnostics.warnings:
        later = source.pictures(middle, pictures[middle].mark)
        np.testing.assert_array_equal([picture.pixels() for picture in later], frames[middle:])
    return frames, for_command(" ".join(source.diagnostics.warnings))


def frames_of(path, **choice):
    return read(path, **choice)[0]


def assert_reads(path, expected, **choice):
    """Assert that a source gives exactly these frames, with no warning. Grey may come as RGB."""
    frames, warnings = read(path, **choice)
    expected = np.asarray(expected)
    if frames.ndim > expected.ndim:
        expected = np.stack([expected] * 3, -1)
    np.testing.assert_array_equal(frames, expected)
    assert not warnings


def times_of(path):
    source = open_source(path)
    pictures = enumerate(source.pictures())
    return [
        index / source.fps if picture.time is None else picture.time for index, picture in pictures
    ]
