"""`tracks.csv`, and the same in MOTChallenge's form."""

import csv

import numpy as np

from fgbg.outputs.event_files import as_cell
from fgbg.outputs.writer import Pieces, Writer
from fgbg.separation.events import track_columns
from fgbg.tracking.table import ROW

TRACKS_FILE, MOT_FILE = "tracks.csv", "tracks.mot.txt"


class TracksWriter(Writer):
    every_frame = True

    def writes(self, name: str) -> bool:
        return name == TRACKS_FILE

    def join(self, pieces: Pieces) -> None:
        labels = pieces.found.labels and {
            track: label._replace(class_name=str(as_cell(label.class_name)))
            for track, label in pieces.found.labels.items()
        }
        known = pieces.found.clock, self.context.fitter.markings.ground, labels
        with (pieces.results / TRACKS_FILE).open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(track_columns(np.empty(0, ROW), *known).dtype.names or ())
            for rows in pieces.found.rows():
                writer.writerows(track_columns(rows, *known).tolist())


class MotWriter(Writer):
    """That format counts frames and pixels from 1, and has no header."""

    every_frame = True

    def writes(self, name: str) -> bool:
        return name == MOT_FILE

    def join(self, pieces: Pieces) -> None:
        with (pieces.results / MOT_FILE).open("w", newline="", encoding="utf-8") as file:
            for rows in pieces.found.rows():
                file.writelines(
                    f"{frame + 1},{track},{x + 1},{y + 1},{width},{height},1,-1,-1,-1\n"
                    for frame, _, track, x, y, width, height, *_ in rows.tolist()
                )
