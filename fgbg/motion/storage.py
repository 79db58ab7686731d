"""Sightings as bytes, so that segments can be separated apart and then followed as one."""

import struct
import zlib

import numpy as np

from fgbg.motion.sightings import Box, Sighting, Spot

_SIGHTING = struct.Struct("<4i2di3H?")


def packed(sightings: list[Sighting]) -> bytes:
    """One frame's."""
    parts: list[bytes] = []
    for one in sightings:
        fields = *one.spot.box, *one.spot[1:], *one.silhouette.shape, one.cell, one.light
        parts += _SIGHTING.pack(*fields), one.silhouette.tobytes()
    return zlib.compress(b"".join(parts), 1) if parts else b""


def unpacked(content: bytes) -> list[Sighting]:
    parts, at, sightings = content and zlib.decompress(content), 0, []
    while at < len(parts):
        *box, x, y, area, rows, columns, cell, light = _SIGHTING.unpack_from(parts, at)
        cells = np.frombuffer(parts, np.uint8, rows * columns, at + _SIGHTING.size)
        at += _SIGHTING.size + cells.size
        spot = Spot(Box(*box), x, y, area)
        sightings.append(Sighting(spot, cells.reshape(rows, columns), cell, light))
    return sightings
