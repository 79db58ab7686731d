"""A source's frames, as the tests compare them."""

import numpy as np

from fgbg.io.inputs import open_source


def read(path, **choice):
    """The frames and the warnings. Reading from the middle must give the same frames."""
    source = open_source(path, **choice)
    pictures = list(source.pictures())
    frames, middle = np.stack([picture.pixels() for picture in pictures]), len(pictures) * 2 // 3
    if not source.warnings:
        later = source.pictures(middle, pictures[middle].mark)
        np.testing.assert_array_equal([picture.pixels() for picture in later], frames[middle:])
    return frames, " ".join(source.warnings)


def frames_of(path, **choice):
    return read(path, **choice)[0]


def assert_reads(path, expected, **choice):
    """Exactly, and with no warning. Grey may come as RGB."""
    frames, warnings = read(path, **choice)
    expected = np.asarray(expected)
    if frames.ndim > expected.ndim:
        expected = np.stack([expected] * 3, -1)
    np.testing.assert_array_equal(frames, expected)
    assert not warnings


def times_of(path):
    source = open_source(path)
    pictures = enumerate(source.pictures())
    return [index / source.fps if one.time is None else one.time for index, one in pictures]
