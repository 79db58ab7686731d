"""The video of `--outline`, with outlines, trails, track numbers, lines, zones and counts."""

import zlib
from bisect import bisect_right
from collections.abc import Mapping
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background import archive
from fgbg.core.threads import parallel_map, prefetch, thread_count
from fgbg.io.encoding import OVERLAY_OPTIONS, open_encoder, to_yuv
from fgbg.outputs.lettering import LINE_PIXELS, stand_in_names, text_image
from fgbg.outputs.panels import BAR_HEIGHT, Colour, draw_outlines, track_colour
from fgbg.outputs.sink import FinishedJob, append_records, read_records
from fgbg.outputs.video import VideoSink
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.model import model_files
from fgbg.pipeline.results import RecordingResults
from fgbg.tracking.table import ROW

# The length, in seconds, of the trail that is drawn behind each track.
TRAIL_SECONDS = 2.0
# The limits on a trail's length in frames. The minimum gives a time-lapse a trail too.
MIN_TRAIL_FRAMES, MAX_TRAIL_FRAMES = 5, 120
COUNTING_RGB, SCALE_RGB, BLACK = (0, 255, 255), (255, 128, 191), (0, 0, 0)

_ARROWS = {"left": "←", "right": "→", "up": "↑", "down": "↓"}
_MASKS_FILE = "masks.bin"


class _Mark(NamedTuple):
    """A line, a zone, an arena or the scale, as it is drawn."""

    name: str
    outlines: list[np.ndarray]
    """Polygons in the source's pixels."""
    colour: Colour
    counts: dict[str, list[int]]
    """The frames at which each count rises, by the count's caption."""


class OutlinedVideoSink(VideoSink):
    """Stores the masks, and reads the source again to draw once the tracks are known."""

    every_frame = True

    def write_frames(self, batch: Batch) -> None:
        """Store each frame's mask, from which `join` draws the outlines."""
        masks = (np.packbits(self.panels.mask(detections)) for detections in batch.object_masks)
        records = enumerate((zlib.compress(mask.tobytes(), 1) for mask in masks), batch.first)
        append_records(self.folder.path / _MASKS_FILE, records)

    def join(self, job: FinishedJob) -> None:
        """Write the video with its outlines, tracks, lines and zones."""
        reader, frames, panels = job.reader, self.context.frames, self.panels
        classes = job.results.classes or {}
        markings, diagnostics = reader.layout.markings, self.context.diagnostics
        names = stand_in_names(markings, sorted(set(classes.values())), diagnostics)
        classes = {track: names.get(name, name) for track, name in classes.items()}
        marks = _list_marks(job.results, names)
        # Write the tracks' rows to a file, from which each thread reads those of its chunk.
        # `offsets` holds the index of each frame's first row.
        with (rows_file := job.scratch / "rows.bin").open("wb") as file:
            file.writelines(rows.tobytes() for rows in job.results.analysis.table.rows())
        offsets, done = np.r_[0, job.overview.counts.cumsum()], count(1)
        models = zip(job.segments, model_files(self.folder.path), strict=True)
        chunks = [(chunk, path) for segment, path in models for chunk in segment.chunks]

        def draw_chunk(chunk: range, model_file: Path) -> Path:
            """Write the outlined video of one chunk, and return its path."""
            model, path = archive.load(model_file), job.scratch / f"outlined-{chunk.start}.mp4"
            first = offsets[max(chunk.start - frames.start - MAX_TRAIL_FRAMES, 0)]
            length = offsets[chunk.stop - frames.start] - first
            rows = np.fromfile(rows_file, ROW, length, offset=first * ROW.itemsize)
            masks = read_records([job.chunks[chunk] / _MASKS_FILE])
            with (
                closing(prefetch(reader.read(chunk), thread_count())) as pictures,
                open_encoder(path, reader.times_of(chunk), OVERLAY_OPTIONS) as encoder,
            ):
                for picture, (frame, packed) in zip(pictures, masks, strict=True):
                    state = model.states[frame - model.first_frame]
                    bits = np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8))
                    mask = np.resize(bits, panels.shape)
                    image = draw_outlines(panels.draw(picture, model.background, state), mask)
                    panel = image[BAR_HEIGHT:, : panels.shape[1]]
                    _draw_marks(panel, marks, frame, reader.layout.source_shape)
                    _draw_tracks(panel, rows, frame, reader.layout.shape, classes)
                    encoder.write(to_yuv(image))
                    reader.progress("Drawing", next(done), len(frames))
            return path

        self.concatenate(job, parallel_map(lambda chunk: draw_chunk(*chunk), chunks))


def _list_marks(results: RecordingResults, names: Mapping[str, str]) -> list[_Mark]:
    """Return the lines and zones to draw, each with the frames at which its counts rise."""
    markings, marks = results.footage.markings, []
    for line in markings.lines:
        counts: dict[str, list[int]] = {_ARROWS[direction]: [] for direction in line.directions}
        for crossing in results.crossings:
            if crossing.line == line.name:
                counts[_ARROWS[crossing.direction]].append(crossing.frame)
        marks.append(_Mark(line.name, [np.reshape(line.ends, (2, 2))], COUNTING_RGB, counts))
    for zone in markings.zones:
        entries = [visit.first_frame for visit in results.visits if visit.zone == zone.name]
        marks.append(_Mark(zone.name, zone.outlines(), COUNTING_RGB, {"visits ": entries}))
    if arenas := markings.arenas:
        marks += (_Mark(name, arenas.outlines(name), SCALE_RGB, {}) for name in arenas.names)
    if scale := markings.ground.scale:
        real_size = str(scale).partition("=")[2]
        marks.append(_Mark(real_size, [np.reshape(scale.points, (-1, 2))], SCALE_RGB, {}))
    return [mark._replace(name=names.get(mark.name, mark.name)) for mark in marks]


def _draw_marks(panel: np.ndarray, marks: list[_Mark], frame: int, shape: tuple[int, ...]) -> None:
    """Draw the marks, whose coordinates are in `shape`, with their counts so far."""
    zoom = np.divide(panel.shape[:2], shape)[::-1]
    for mark in marks:
        outlines = [np.rint(outline * zoom).astype(np.int32) for outline in mark.outlines]
        cv2.polylines(panel, outlines, True, mark.colour, 1, cv2.LINE_AA)
    for mark in marks:
        counts = [f"{caption}{bisect_right(at, frame)}" for caption, at in mark.counts.items()]
        _draw_label(panel, [mark.name, *counts], mark.outlines[0][0] * zoom + 2, mark.colour, BLACK)


def _draw_tracks(
    panel: np.ndarray,
    rows: np.ndarray,
    frame: int,
    shape: tuple[int, ...],
    classes: Mapping[int, str],
) -> None:
    """Draw the trail and label of each track in a frame. The rows' coordinates are in `shape`."""
    zoom = np.divide(panel.shape[:2], shape)[::-1]
    start, stop = np.searchsorted(rows["frame"], [frame - MAX_TRAIL_FRAMES, frame], "right")
    recent = rows[start:stop]
    for row in recent[recent["frame"] == frame]:
        track, trail = int(row["track"]), recent[recent["track"] == row["track"]]
        length = max(int(np.sum(trail["time"] >= row["time"] - TRAIL_SECONDS)), MIN_TRAIL_FRAMES)
        points = np.column_stack([trail["centroid_x"], trail["centroid_y"]])[-length:] * zoom
        colour = track_colour(track)
        cv2.polylines(panel, [np.rint(points).astype(np.int32)], False, colour, 2, cv2.LINE_AA)
        texts = [str(track), classes[track]] if classes else [str(track)]
        _draw_label(panel, texts, zoom * (row["x"], row["y"]) - (0, LINE_PIXELS), BLACK, colour)


def _draw_label(
    panel: np.ndarray, texts: list[str], corner: np.ndarray, ink: Colour, paper: Colour
) -> None:
    """Draw texts side by side. As one text, a right-to-left name would reorder them."""
    coverage = np.hstack(list(map(text_image, texts)))[: len(panel), : panel.shape[1], None]
    max_corner = np.subtract(panel.shape[:2], coverage.shape[:2])
    y, x = np.clip(corner[::-1], 0, max_corner).astype(int).tolist()
    label = paper + coverage * np.subtract(ink, paper)
    panel[y : y + len(label), x : x + label.shape[1]] = label
