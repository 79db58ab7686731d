"""`tracks.csv`."""

import csv

import numpy as np

from fgbg.outputs.writer import Pieces, Writer
from fgbg.separation.events import with_clock
from fgbg.tracking.table import ROW

TRACKS_FILE = "tracks.csv"


class TracksWriter(Writer):
    every_frame = True

    def writes(self, name: str) -> bool:
        return name == TRACKS_FILE

    def join(self, pieces: Pieces) -> None:
        with (pieces.results / TRACKS_FILE).open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(
                with_clock(np.empty(0, ROW), clock := pieces.found.clock).dtype.names or ()
            )
            for rows in pieces.found.rows():
                writer.writerows(with_clock(rows, clock).tolist())
