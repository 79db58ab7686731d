"""`tracks.csv`, and the same in MOTChallenge's form."""

import csv

import numpy as np

from fgbg.outputs.event_files import as_cell
from fgbg.outputs.writer import PartialResults, Writer
from fgbg.pipeline.tables import track_columns
from fgbg.tracking.table import ROW

TRACKS_FILE, MOT_FILE = "tracks.csv", "tracks.mot.txt"


class TracksWriter(Writer):
    every_frame = True

    def writes(self, name: str) -> bool:
        return name == TRACKS_FILE

    def join(self, partials: PartialResults) -> None:
        labels = partials.found.labels and {
            track: label._replace(class_name=str(as_cell(label.class_name)))
            for track, label in partials.found.labels.items()
        }
        known = partials.found.clock, self.context.fitter.markings.ground, labels
        with (partials.results / TRACKS_FILE).open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(track_columns(np.empty(0, ROW), *known).dtype.names or ())
            for rows in partials.found.rows():
                writer.writerows(track_columns(rows, *known).tolist())


class MotWriter(Writer):
    """That format counts frames and pixels from 1, and has no header."""

    every_frame = True

    def writes(self, name: str) -> bool:
        return name == MOT_FILE

    def join(self, partials: PartialResults) -> None:
        with (partials.results / MOT_FILE).open("w", newline="", encoding="utf-8") as file:
            for rows in partials.found.rows():
                file.writelines(
                    f"{frame + 1},{track},{x + 1},{y + 1},{width},{height},1,-1,-1,-1\n"
                    for frame, _, track, x, y, width, height, *_ in rows.tolist()
                )
