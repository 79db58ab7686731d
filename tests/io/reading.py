"""Helpers that read a source's frames, warnings and times through `fgbg.separate`."""

import warnings

import numpy as np

import fgbg
from tests.footage import part


def separate(source, **options):
    """Separate a source with the cheapest fit, since these tests need only its frames."""
    return fgbg.separate(source, 1, detail=False, fit_frames=2, max_iter=1, color=True, **options)


def read(source, **options):
    """Return a source's frames and its warnings, and check that a seek gives the same frames.

    The frames are grey if their three colours are equal.
    """
    with warnings.catch_warnings(action="ignore", category=fgbg.FgbgWarning):
        result = separate(source, **options)
        frames = part(result, "original")
    if not result.warnings and len(frames) > 3:
        later = separate(source, start=(start := len(frames) * 2 // 3), **options)
        np.testing.assert_array_equal(part(later, "original"), frames[start:])
    is_grey = (frames == frames[..., :1]).all()
    return frames[..., 0] if is_grey else frames, " ".join(result.warnings)


def frames_of(source, **options):
    return read(source, **options)[0]


def assert_reads(source, expected, **options):
    """Assert that a source gives exactly these frames, with no warning."""
    frames, messages = read(source, **options)
    np.testing.assert_array_equal(frames, expected)
    assert not messages, messages


def times_of(source):
    return part(separate(source), "time")
