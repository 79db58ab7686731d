"""The writers of `tracks.csv`, and of the same tracks in MOTChallenge's format."""

import csv

import numpy as np

from fgbg.outputs.event_files import escape_formula
from fgbg.outputs.writer import PartialResults, Writer
from fgbg.pipeline.tables import track_columns
from fgbg.tracking.table import ROW

TRACKS_FILE = "tracks.csv"
MOT_FILE = "tracks.mot.txt"


class TracksWriter(Writer):
    every_frame = True

    def writes(self, name: str) -> bool:
        return name == TRACKS_FILE

    def join(self, partials: PartialResults) -> None:
        labels = partials.analysis.labels and {
            track: label._replace(class_name=str(escape_formula(label.class_name)))
            for track, label in partials.analysis.labels.items()
        }
        extras = partials.analysis.clock, self.context.fitter.markings.ground, labels
        with (partials.results / TRACKS_FILE).open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(track_columns(np.empty(0, ROW), *extras).dtype.names or ())
            for rows in partials.analysis.rows():
                writer.writerows(track_columns(rows, *extras).tolist())


class MotWriter(Writer):
    """A writer of MOTChallenge's format, which has no header and counts from 1."""

    every_frame = True

    def writes(self, name: str) -> bool:
        return name == MOT_FILE

    def join(self, partials: PartialResults) -> None:
        with (partials.results / MOT_FILE).open("w", newline="", encoding="utf-8") as file:
            for rows in partials.analysis.rows():
                file.writelines(
                    f"{frame + 1},{track},{x + 1},{y + 1},{width},{height},1,-1,-1,-1\n"
                    for frame, _, track, x, y, width, height, *_ in rows.tolist()
                )
