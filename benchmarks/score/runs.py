"""Runs fgbg on one piece of footage, and returns its row of the scoreboard."""

import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cv2
import numpy as np

import fgbg
from benchmarks.common import FGBG, video_frames
from benchmarks.labelled import LabelledFrames
from benchmarks.score.answers import ANSWERS, Answer
from benchmarks.score.counts import Road, count_error, lines_in
from benchmarks.score.data import as_h264, read_table
from benchmarks.score.mot import by_boxes, by_centres, mota_and_idf1, objects_f_measure
from benchmarks.score.replay import StoredRun, Tables
from benchmarks.score.synthetic import CASES
from fgbg.segmentation.scores import MOVING

Row = dict[str, float | int | str]

# The quick form keeps this many of a clip's last frames.
QUICK_FRAMES = 300
# A centroid must lie within this many pixels of a case's true path.
MATCH_PIXELS = 6
# Object recall counts the labelled objects of at least this many pixels.
MIN_RECALLED_PIXELS = 100
# "Late MOTA" scores the last of this many passes of a video's detections. It falls below the MOTA
# by centres if what the analytics learn harms a long recording.
LATE_PASSES = 5


@dataclass(frozen=True)
class Runner:
    """Has a method for each kind of footage, which returns that footage's row."""

    cache: Path
    quick: bool = False
    replay: bool = False
    """Whether to score only tracks and events, from the detections of the last full run."""
    classify: bool = False
    seed: int = 0

    def synthetic_row(self, name: str) -> Row:
        case, stored = CASES[name], self._stored(f"synthetic-{self.seed}", name)
        if self.replay:
            return _judge({}, stored.replay(), case.answer)
        clip = case.render(self.seed)
        scores, result = _run_labelled(clip.frames, clip, stored, **case.answer.options)
        return _judge(scores, result, case.answer)

    def clip_row(self, folder: Path) -> Row:
        clip = LabelledFrames.read(folder)
        clip = clip.last(QUICK_FRAMES) if self.quick else clip
        result = fgbg.separate(clip.frames, threads=1)
        row = _mask_scores(clip, result) | {"Live": _live_f_measure(clip, clip.frames)}
        if not self.quick:
            row["Objects"] = objects_f_measure(clip.counted_labels(), result.tracks)
            video = as_h264(clip.frames, self.cache / "h264" / f"{folder.name}.mp4")
            row["H.264"] = clip.f_measure(_masks(clip, fgbg.separate(video, threads=1)))
            row["Live H.264"] = _live_f_measure(clip, video_frames(video))
        return row

    def mosaic_row(self, folder: Path) -> Row:
        clip, stored = LabelledFrames.read(folder), self._stored("mosaics", folder.name)
        if self.replay:
            row, tables = Row(), stored.replay()
        else:
            row, tables = _run_labelled(folder / "clip.mp4", clip, stored)
        return row | {"Objects": objects_f_measure(clip.counted_labels(), tables.tracks)}

    def scene_row(self, folder: Path) -> Row:
        answer, stored = ANSWERS.get(folder.name), self._stored("scenes", folder.name)
        if self.replay:
            return _judge({}, stored.replay(), answer) if answer else {}
        clip = LabelledFrames.read(folder)
        row, result = _run_labelled(clip.frames, clip, stored)
        if row and not self.quick:
            row["Live"] = _live_f_measure(clip, clip.frames)
        return _judge(row, result, answer) if answer else row

    def case_row(self, folder: Path) -> Row:
        (footage, answer), stored = Answer.read(folder), self._stored("cases", folder.name)
        if self.replay:
            row, tables = Row(), stored.replay()
        else:
            clip = LabelledFrames.read(folder)
            row, tables = _run_labelled(footage, clip, stored, **answer.options)
            if footage.is_file() and answer.events is not None and not self.quick:
                row["Live events"] = _count_live_events(footage, answer.options.get("fps"))
        return _judge(row | _path_scores(folder, tables), tables, answer)

    def report_row(self, folder: Path) -> Row:
        footage, answer = Answer.read(folder, tracks_slack=0)
        stored = self._stored(f"reports-{self.seed}", folder.name)
        return _judge({}, self._tables(footage, stored, **answer.options), answer)

    def road_row(self, name: str, road: Road) -> Row:
        tables = self._tables(road.footage, self._stored("roads", name), line={name: road.line})
        missed, false = road.errors(tables.crossings)
        row = crossing_scores(missed, false, len(road.up) + len(road.down)) | _counts(tables)
        if road.footage.is_file() and not (self.quick or self.replay):
            row["Live errors"] = sum(road.errors(_live_crossings(road)))
        return row

    def video_row(self, video: Path, labels: Path | None) -> Row:
        answer, stored = ANSWERS.get(video.stem, Answer()), self._stored("videos", video.stem)
        if labels is None:
            return _judge({}, self._tables(video, stored, **answer.options), answer)
        shape = next(iter(video_frames(video))).shape
        options = answer.options | {"line": lines_in(shape), "classify": self.classify}
        tables, truth = self._tables(video, stored, **options), read_table(labels)
        row = _counts(tables) | {"Count error": count_error(truth, tables.crossings, shape)}
        for name, similarity in (("boxes", by_boxes), ("centres", by_centres)):
            scores = mota_and_idf1(truth, tables.tracks, similarity)
            row[f"MOTA {name}"], row[f"IDF1 {name}"] = scores
        # The stored detections hold no classes, and an arena's animals jump where a loop restarts.
        if not (self.classify or options.get("objects")):
            tracks = stored.replay(LATE_PASSES).tracks
            tracks["frame"] -= (LATE_PASSES - 1) * len(tables)
            row["Late MOTA"] = mota_and_idf1(truth, tracks[tracks["frame"] >= 0], by_centres)[0]
        return row

    def _tables(self, footage: Path, stored: StoredRun, **options: Any) -> Tables:
        """Return the tables of a replay, or those of a new run, whose detections are stored."""
        if self.replay:
            return stored.replay()
        result = fgbg.separate(footage, threads=1, **options)
        stored.save(result)
        return result

    def _stored(self, part: str, name: str) -> StoredRun:
        return StoredRun(self.cache / "detections" / part / f"{name}.pickle")


def crossing_scores(missed: int, false: int, labelled: int) -> Row:
    """Return the columns that describe a road's matched crossings."""
    error = (missed + false) / max(labelled, 1)
    return {"Missed": missed, "False": false, "Labelled": labelled, "Count error": error}


def _run_labelled(
    footage: Path | np.ndarray, clip: LabelledFrames, stored: StoredRun, **options: Any
) -> tuple[Row, Tables]:
    """Run fgbg and store its detections. Return the scores of its masks, and its tables."""
    result = fgbg.separate(footage, threads=1, **options)
    has_objects = any((label == MOVING).any() for label in clip.labels.values())
    row = _mask_scores(clip, result) if has_objects else {}
    stored.save(result)
    return row, result


def _masks(clip: LabelledFrames, frames: Iterable[fgbg.Frame]) -> dict[int, np.ndarray]:
    """Return the masks of the labelled frames, without any padding that a codec needed."""
    rows, columns = clip.frames.shape[1:3]
    labelled = (frame for frame in frames if frame.index in clip.labels)
    return {frame.index: frame.mask[:rows, :columns] for frame in labelled}


def _mask_scores(clip: LabelledFrames, frames: Iterable[fgbg.Frame]) -> Row:
    masks = _masks(clip, frames)
    return {"Masks": clip.f_measure(masks), "Recall": object_recall(clip.counted_labels(), masks)}


def object_recall(labels: dict[int, np.ndarray], masks: dict[int, np.ndarray]) -> float:
    """Return the share of labelled objects that have at least half of their pixels in the mask.

    Every object counts the same, whereas the F-measure hardly notices a small one.
    """
    recalled = total = 0
    for frame, label in labels.items():
        count, objects, stats, _ = cv2.connectedComponentsWithStats(
            (label == MOVING).view(np.uint8)
        )
        areas = stats[1:, cv2.CC_STAT_AREA]
        covered = np.bincount(objects[masks[frame]], minlength=count)[1:]
        is_counted = areas >= MIN_RECALLED_PIXELS
        recalled += int(np.sum(is_counted & (covered >= areas / 2)))
        total += int(is_counted.sum())
    return recalled / total if total else 1.0


def _live_f_measure(clip: LabelledFrames, images: Iterable[np.ndarray]) -> float:
    return clip.f_measure(_masks(clip, map(fgbg.Subtractor().apply, images)))


def _count_live_events(video: Path, fps: float | None) -> int:
    """Return the number of events that `fgbg watch` finds."""
    rate = ["--fps", str(fps)] if fps else []
    lines = subprocess.check_output([*FGBG, "watch", "-q", video, *rate], stderr=subprocess.DEVNULL)
    return lines.count(b'"type": "end"')


def _live_crossings(road: Road) -> np.ndarray:
    """Return the crossings that `fgbg watch` finds on a road."""
    line = "road=" + ",".join(map(str, road.line))
    with TemporaryDirectory() as folder:
        command = [*FGBG, "watch", "-q", road.footage, "--line", line, "-o", folder]
        subprocess.run(command, capture_output=True, check=True)
        table = Path(folder, "crossings.csv")
        return np.genfromtxt(table, None, delimiter=",", names=True, encoding="utf-8", ndmin=1)


def _path_scores(folder: Path, tables: Tables) -> Row:
    """Return MOTA and IDF1 against a case's true paths, if it has any."""
    if not (folder / "paths.csv").exists():
        return {}
    paths, tracks = read_table(folder / "paths.csv"), tables.tracks
    truth = _points_as_boxes(paths["frame"], paths["animal"], paths["x"], paths["y"])
    columns = (tracks[name] for name in ("frame", "track", "centroid_x", "centroid_y"))
    mota, idf1 = mota_and_idf1(truth, _points_as_boxes(*columns), by_centres)
    return {"MOTA centres": mota, "IDF1 centres": idf1}


def _points_as_boxes(*columns: np.ndarray) -> np.ndarray:
    """Turn frame, track, x and y into boxes whose centres match within `MATCH_PIXELS`."""
    sides = [np.full(len(columns[0]), 2 * MATCH_PIXELS)] * 2
    return np.rec.fromarrays([*columns, *sides], names="frame,track,x,y,width,height")


def _counts(tables: Tables) -> Row:
    return {"Events": len(tables.events), "Tracks": len(np.unique(tables.tracks["track"]))}


def _judge(row: Row, tables: Tables, answer: Answer) -> Row:
    """Add the counts and a verdict to a row. The verdict names whatever is wrong."""
    faults = answer.faults(tables, row.get("Masks"), row.get("IDF1 centres"))
    verdict = f"wrong {', '.join(faults)}" if faults else "right"
    return row | _counts(tables) | {"Verdict": verdict}
