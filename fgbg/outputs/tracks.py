"""`tracks.csv`."""

import csv

from fgbg.outputs.writer import Pieces, Writer
from fgbg.tracking.table import ROW

TRACKS_FILE = "tracks.csv"


class TracksWriter(Writer):
    every_frame = True

    def writes(self, name: str) -> bool:
        return name == TRACKS_FILE

    def join(self, pieces: Pieces) -> None:
        with (pieces.results / TRACKS_FILE).open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(ROW.names or ())
            for rows in pieces.found.rows():
                writer.writerows(rows.tolist())
