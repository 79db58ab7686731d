"""`lines/`: the pictures with which the report lets a user check a count.

A slit-scan has one column for each frame, which holds the pixels along a line. Whatever crosses the
line appears in it once. Each counted crossing also gets a picture of its object.

The crossings are not known until all the chunks are done. Each chunk therefore stores crops of the
detections near a line, from which the best match for each crossing is picked.
"""

import math
import struct
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from fgbg.analytics.lines import Line
from fgbg.background.levels import Levels
from fgbg.core.boxes import Box
from fgbg.core.images import resize_to, to_rgb
from fgbg.core.picture import Picture
from fgbg.io.stills import encode_image
from fgbg.outputs.files import link_or_copy
from fgbg.outputs.sink import (
    Context,
    FinishedJob,
    Folder,
    Recount,
    Sink,
    TrackedJob,
    append_records,
    read_records,
)
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.layout import Layout
from fgbg.pipeline.results import RecordingResults
from fgbg.tracking.table import corners_of

LINES_FOLDER = "lines"
# The number of frames on one page of a slit-scan image, and the maximum number of pixels that are
# sampled along a counting line.
PAGE_FRAMES = 750
MAX_SLIT_PIXELS = 256
# The pixels along the longer side of a crossing's picture, and the margin around the object as a
# share of its longer side.
CROP_PIXELS = 112
CROP_MARGIN = 0.25
# The seconds between stored crops of the objects that move near a counting line.
CROP_SECONDS = 0.15
# A detection that overlaps the box of its previous crop by this IoU has hardly moved.
STILL_IOU = 0.85
# A stored crop can illustrate a crossing if it is within this many seconds of the crossing, and its
# box overlaps the track's box.
MATCH_SECONDS = 2.0
MIN_MATCH_IOU = 0.2

# A stored crop begins with its detection's box.
_BOX = struct.Struct("<4f")


class Slit:
    """The pixels along a line, from its left end if it is nearer level, and else from its top."""

    def __init__(self, line: Line, layout: Layout) -> None:
        ends = np.reshape(line.ends, (2, 2))
        self.is_level = line.directions[0] == "up"
        self.line, self._ends = line, ends[np.argsort(ends[:, 0 if self.is_level else 1])]
        self.key = "_".join(f"{number:g}" for number in self._ends.ravel())
        """The start of the names of the line's files. It changes if the line is moved."""
        scaled = self._ends * np.divide(layout.shape, layout.source_shape)[::-1]
        length = min(MAX_SLIT_PIXELS, math.ceil(math.dist(*scaled)) + 1)
        points = np.rint(np.linspace(scaled[0], scaled[1], length)).astype(int)
        self.columns, self.rows = np.minimum(points, np.subtract(layout.shape[::-1], 1)).T
        self._bounds = Box(*scaled.min(axis=0).tolist(), *scaled.max(axis=0).tolist()).padded(1)

    def fraction_along(self, x: float, y: float) -> float:
        """Return how far along the slit a point in the source's pixels is, from 0 to 1."""
        start, end = self._ends
        return float(np.clip(((x, y) - start) @ (end - start) / self.line.length**2, 0, 1))

    def touches(self, box: Box) -> bool:
        """Return whether the slit passes through a box."""
        # Test the slit's bounding box first, which is far cheaper and rejects most boxes.
        if not self._bounds.intersection(box):
            return False
        inside = (box.left <= self.columns) & (self.columns < box.right)
        return bool((inside & (box.top <= self.rows) & (self.rows < box.bottom)).any())

    def page_name(self, number: int) -> str:
        """Return the file name of a page of the slit-scan, numbered from 0."""
        return f"{self.key}-page-{number + 1:04}.jpg"

    def picture_names(self, results: RecordingResults) -> dict[tuple[int, int], str]:
        """Return a file name for each automatic crossing, by its track and frame.

        No correction changes a name, so a recount can keep the files.
        """
        automatic = [crossing for crossing in results.crossings if not crossing.is_added]
        crossings = [c for c in (*automatic, *results.removed) if c.line == self.line.name]
        names, seen = {}, Counter[int]()
        for crossing in sorted(crossings, key=lambda crossing: crossing.frame):
            seen[crossing.track] += 1
            name = f"{self.key}-track-{crossing.track}-{seen[crossing.track]}.jpg"
            names[crossing.track, crossing.frame] = name
        return names


class LineSink(Sink):
    name = LINES_FOLDER

    def __init__(self, context: Context, folder: Folder) -> None:
        super().__init__(context, folder)
        slits = [Slit(line, context.layout) for line in context.layout.markings.lines]
        # Lines with the same ends share their pictures.
        self._slits = list({slit.key: slit for slit in slits}.values())
        self._crop_time = -math.inf
        self._cropped: list[Box] = []

    def write_frames(self, batch: Batch) -> None:
        """Store each frame's slit-scan columns, and crops of the objects near a line."""
        levels = batch.background.levels
        for slit in self._slits:
            columns = [_sample_slit(slit, picture, levels) for picture in batch.pictures]
            with (self.folder.path / f"slit-{slit.key}.bin").open("ab") as file:
                file.write(np.array(columns).tobytes())
        append_records(self.folder.path / "crops.bin", self._take_crops(batch))

    def _take_crops(self, batch: Batch) -> Iterator[tuple[int, bytes]]:
        """Yield the frame number, and the box and JPEG, of detections that move near a line."""
        for index, foreground in sorted(batch.analysed.items()):
            if batch.times[index] - self._crop_time < CROP_SECONDS:
                continue
            kept = []
            for box in (detection.box for detection in foreground.object_masks):
                reach = box.padded(max(box.width, box.height) / 2)
                if not any(slit.touches(reach) for slit in self._slits):
                    continue
                same = next((old for old in self._cropped if old.iou(box) >= STILL_IOU), None)
                kept.append(same or box)
                if not same:
                    jpeg = self._encode_crop(batch.pictures[index], box, batch.background.levels)
                    yield batch.first + index, _BOX.pack(*box) + jpeg
                    self._crop_time = batch.times[index]
            self._cropped = kept

    def _encode_crop(self, picture: Picture, box: Box, levels: Levels) -> bytes:
        """Return a JPEG of an object with its surroundings."""
        side = (1 + 2 * CROP_MARGIN) * max(box.width, box.height, 8)
        square = Box.around(*box.centre, side, side).clipped(self.context.layout.shape)
        image = levels.as_bytes(picture.crop(square.slices))
        size = np.multiply(image.shape[:2], (1, self.context.layout.pixel_aspect))
        size = np.ceil(size * min(1, CROP_PIXELS / size.max())).astype(int)
        return encode_image(resize_to(image, tuple(size.tolist())), ".jpg")

    def join(self, job: FinishedJob) -> None:
        """Write each line's slit-scan pages, and a picture of each crossing."""
        self.path.mkdir()
        for slit in self._slits:
            pages = _Pages(slit, self.path, len(self.context.frames))
            for file in job.partials(f"slit-{slit.key}.bin"):
                for column in np.fromfile(file, np.uint8).reshape(-1, len(slit.rows), 3):
                    pages.add(column)
        self._write_best_crops(
            self._crossing_boxes(job, self._slits), read_records(job.partials("crops.bin"))
        )

    def _crossing_boxes(self, job: TrackedJob, slits: list[Slit]) -> list[tuple[int, str, Box]]:
        """Return each automatic crossing's frame, file name and box, in the order of frames."""
        boxes = []
        for slit in slits:
            for (track, frame), name in slit.picture_names(job.results).items():
                rows = job.results.analysis.table[track]
                row = int(np.abs(rows["frame"] - frame).argmin())
                boxes.append((frame, name, Box(*corners_of(rows[row : row + 1])[0])))
        return sorted(boxes)

    def _write_best_crops(
        self, wanted: list[tuple[int, str, Box]], crops: Iterable[tuple[int, bytes]]
    ) -> None:
        """Write the crop that best matches each crossing in place and time."""
        times, first = self.context.times, self.context.frames.start
        wanted_times = [times[frame - first] for frame, _, _ in wanted]
        best: dict[str, float] = {}
        for frame, record in crops:
            time, box = times[frame - first], Box(*_BOX.unpack_from(record))
            start = bisect_left(wanted_times, time - MATCH_SECONDS)
            for index in range(start, bisect_right(wanted_times, time + MATCH_SECONDS)):
                _, name, track_box = wanted[index]
                overlap = box.iou(track_box)
                score = overlap / (CROP_SECONDS + abs(time - wanted_times[index]))
                if overlap >= MIN_MATCH_IOU and score > best.get(name, 0):
                    best[name] = score
                    (self.path / name).write_bytes(record[_BOX.size :])

    def recount(self, job: Recount) -> None:
        """Keep the pictures of lines that have not moved, and read the video for the others."""
        self.path.mkdir()
        earlier, missing = job.destination / self.name, []
        for slit in self._slits:
            if (earlier / slit.page_name(0)).exists():
                for file in earlier.glob(f"{slit.key}-*.jpg"):
                    link_or_copy(file, self.path / file.name)
            else:
                missing.append(slit)
        if not missing or (reader := job.reader) is None:
            return
        frames = self.context.frames
        levels = job.main_background.levels
        pages = [_Pages(slit, self.path, len(frames)) for slit in missing]
        wanted = self._crossing_boxes(job, missing)[::-1]
        for frame, picture in enumerate(reader.read(frames), frames.start):
            for slit, slit_pages in zip(missing, pages, strict=True):
                slit_pages.add(_sample_slit(slit, picture, levels))
            while wanted and wanted[-1][0] == frame:
                _, name, box = wanted.pop()
                (self.path / name).write_bytes(self._encode_crop(picture, box, levels))
            job.progress("Scanning the lines", frame - frames.start, len(frames))


class _Pages:
    """Gathers the columns of a slit-scan, and writes each page when it is full."""

    def __init__(self, slit: Slit, folder: Path, frame_count: int) -> None:
        self._slit, self._folder, self._frame_count = slit, folder, frame_count
        self._columns: list[np.ndarray] = []
        self._written = 0

    def add(self, column: np.ndarray) -> None:
        """Add a frame's column to the slit-scan, and write the page if that completes it."""
        self._columns.append(column)
        if len(self._columns) == min(PAGE_FRAMES, self._frame_count - self._written * PAGE_FRAMES):
            jpeg = encode_image(np.stack(self._columns, axis=1), ".jpg")
            (self._folder / self._slit.page_name(self._written)).write_bytes(jpeg)
            self._columns.clear()
            self._written += 1


def _sample_slit(slit: Slit, picture: Picture, levels: Levels) -> np.ndarray:
    """Return a frame's column of a slit-scan, as RGB uint8 of shape (pixels, 3)."""
    return to_rgb(levels.as_bytes(picture.sample(slit.rows, slit.columns)))[:, 0]
