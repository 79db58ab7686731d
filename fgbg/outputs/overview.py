"""An overview of all the tracks, for the report and the plots: counts, occupancy and paths."""

from collections.abc import Iterator

import numpy as np

from fgbg.pipeline.results import RecordingResults

# The maximum number of tracks whose paths are drawn. More paths would be unreadable.
MAX_PATHS = 500
# The number of cells along the longer side of the occupancy heat map.
OCCUPANCY_CELLS = 48


class Overview:
    """The tracks are read one at a time, so memory holds only a number for each frame and track."""

    def __init__(self, results: RecordingResults, source_shape: tuple[int, ...]) -> None:
        footage, analysed = results.footage, results.analysed_frames
        self._table, self._ground = results.analysis.table, footage.markings.ground
        # An analysed frame represents all the frames up to the next analysed frame.
        spans = np.diff(analysed, append=footage.frames.stop)
        seconds = spans * np.median(np.diff(footage.times))
        cells = [max(1, round(OCCUPANCY_CELLS * side / max(source_shape))) for side in source_shape]
        extent = [(-0.5, side - 0.5) for side in source_shape]
        counts = np.zeros(len(analysed), np.int32)
        self.occupancy = np.zeros(cells)
        """The seconds for which an object's position was in each cell of a grid."""
        self._lengths = {}
        for track, rows in self._table.items():
            indices = np.searchsorted(analysed, rows["frame"])
            counts[indices] += 1
            x, y = self._ground.source_points(rows).T
            self.occupancy += np.histogram2d(y, x, cells, extent, weights=seconds[indices])[0]
            self._lengths[track] = len(rows)
        self.counts = counts.repeat(spans)
        """The number of objects in each frame."""

    def paths(self, max_points: int) -> Iterator[tuple[int, float, np.ndarray]]:
        """Yield the number, the first time and the path in source pixels of the longest tracks.

        The paths are thinned evenly, to about `max_points` in all.
        """
        longest = sorted(self._lengths, key=lambda track: -self._lengths[track])[:MAX_PATHS]
        step = 1 + sum(self._lengths[track] for track in longest) // max_points
        for track in sorted(longest):
            rows = self._table[track][::step]
            yield track, float(rows["time"][0]), self._ground.source_points(rows)
