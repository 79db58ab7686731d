"""Sightings on disk, so that segments can be separated apart and then followed as one."""

import struct
import zlib
from typing import BinaryIO

import numpy as np

from fgbg.motion.sightings import Box, Sighting, Spot

_LENGTH = struct.Struct("<I")
_SIGHTING = struct.Struct("<4i2di3H?")


def write_sightings(file: BinaryIO, sightings: list[Sighting]) -> None:
    """One frame's."""
    parts: list[bytes] = []
    for one in sightings:
        fields = *one.spot.box, *one.spot[1:], *one.silhouette.shape, one.cell, one.light
        parts += _SIGHTING.pack(*fields), one.silhouette.tobytes()
    packed = zlib.compress(b"".join(parts), 1) if parts else b""
    file.write(_LENGTH.pack(len(packed)) + packed)


def read_sightings(file: BinaryIO) -> list[Sighting]:
    """The next frame's."""
    packed = file.read(*_LENGTH.unpack(file.read(_LENGTH.size)))
    parts, at, sightings = packed and zlib.decompress(packed), 0, []
    while at < len(parts):
        *box, x, y, area, rows, columns, cell, light = _SIGHTING.unpack_from(parts, at)
        cells = np.frombuffer(parts, np.uint8, rows * columns, at + _SIGHTING.size)
        at += _SIGHTING.size + cells.size
        spot = Spot(Box(*box), x, y, area)
        sightings.append(Sighting(spot, cells.reshape(rows, columns), cell, light))
    return sightings
