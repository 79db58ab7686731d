"""Runs fgbg on one piece of footage, and returns its row of the scoreboard."""

import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fgbg
from benchmarks.common import FGBG, video_frames
from benchmarks.labelled import LabelledFrames
from benchmarks.score.counts import count_error, lines_in
from benchmarks.score.data import ANSWERS, Answer, as_h264, read_table
from benchmarks.score.mot import by_boxes, by_centres, mota_and_idf1, objects_f_measure
from benchmarks.score.replay import StoredRun
from benchmarks.score.synthetic import CASES
from fgbg.segmentation.scores import MOVING

Row = dict[str, float | int | str]

# The quick form keeps this many of a clip's last frames.
QUICK_FRAMES = 300
# An event's ends may be off by this many frames, or by half its length if that is less.
SLACK_FRAMES = 15
# The number of tracks may be off by this share.
TRACKS_SLACK = 0.2
# A centroid must lie within this many pixels of a case's true path.
MATCH_PIXELS = 6
# The minimum IDF1 of a case that has more objects than the key.
MIN_IDF1 = {100: 0.6, 10: 0.75, 0: 0.85}


@dataclass(frozen=True)
class Runner:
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
        result = fgbg.separate(clip.frames, threads=1, **case.answer.options)
        row = _judge({"Masks": _f_measure(clip, result)}, result, case.answer)
        stored.save(clip.frames, result)
        return row

    def clip_row(self, folder: Path) -> Row:
        clip = LabelledFrames.read(folder)
        clip = clip.last(QUICK_FRAMES) if self.quick else clip
        result = fgbg.separate(clip.frames, threads=1)
        row: Row = {"Masks": _f_measure(clip, result), "Live": _live_f_measure(clip, clip.frames)}
        if not self.quick:
            row["Objects"] = objects_f_measure(clip.counted_labels(), result.tracks)
            video = as_h264(clip.frames, self.cache / "h264" / f"{folder.name}.mp4")
            row["H.264"] = _f_measure(clip, fgbg.separate(video, threads=1))
            row["Live H.264"] = _live_f_measure(clip, video_frames(video))
        return row

    def scene_row(self, folder: Path) -> Row:
        answer, stored = ANSWERS.get(folder.name), self._stored("scenes", folder.name)
        if self.replay:
            return _judge({}, stored.replay(), answer) if answer else {}
        clip, row = LabelledFrames.read(folder), Row()
        result = fgbg.separate(clip.frames, threads=1)
        if _has_objects(clip):
            row["Masks"] = _f_measure(clip, result)
            if not self.quick:
                row["Live"] = _live_f_measure(clip, clip.frames)
        if answer:
            row = _judge(row, result, answer)
            stored.save(clip.frames, result)
        return row

    def case_row(self, folder: Path) -> Row:
        (footage, answer), stored = Answer.read(folder), self._stored("cases", folder.name)
        if self.replay:
            result = stored.replay()
            return _judge(_path_scores(folder, result), result, answer)
        clip, row = LabelledFrames.read(folder), Row()
        result = fgbg.separate(footage, threads=1, **answer.options)
        if _has_objects(clip):
            row["H.264" if footage.is_file() else "Masks"] = _f_measure(clip, result)
        if footage.is_file() and answer.events is not None and not self.quick:
            row["Live events"] = _live_events(footage, answer.options.get("fps"))
        row = _judge(row | _path_scores(folder, result), result, answer)
        stored.save(footage, result)
        return row

    def video_row(self, video: Path, labels: Path | None) -> Row:
        answer = ANSWERS.get(video.stem, Answer())
        stored = self._stored("classified" if self.classify else "videos", video.stem)
        shape = next(iter(video_frames(video))).shape
        counting = {"line": lines_in(shape), "classify": self.classify} if labels else {}
        if self.replay:
            result = stored.replay()
        else:
            result = fgbg.separate(video, threads=1, **counting, **answer.options)
        if labels is None:
            row = _judge({}, result, answer)
        else:
            truth, row = read_table(labels), _counts(result)
            row["Count error"] = count_error(truth, result.crossings, shape)
            for name, similarity in (("boxes", by_boxes), ("centres", by_centres)):
                scores = mota_and_idf1(truth, result.tracks, similarity)
                row[f"MOTA {name}"], row[f"IDF1 {name}"] = scores
        if not self.replay:
            stored.save(video, result)
        return row

    def _stored(self, part: str, name: str) -> StoredRun:
        return StoredRun(self.cache / "detections" / part / f"{name}.pickle")


def _has_objects(clip: LabelledFrames) -> bool:
    return any((label == MOVING).any() for label in clip.labels.values())


def _f_measure(clip: LabelledFrames, frames: Iterable[fgbg.Frame]) -> float:
    rows, columns = clip.frames.shape[1:3]
    labelled = (frame for frame in frames if frame.index in clip.labels)
    return clip.f_measure({frame.index: frame.mask[:rows, :columns] for frame in labelled})


def _live_f_measure(clip: LabelledFrames, images: Iterable[np.ndarray]) -> float:
    return _f_measure(clip, map(fgbg.Subtractor().apply, images))


def _live_events(video: Path, fps: float | None) -> int:
    """Return the number of events that `fgbg watch` finds."""
    rate = ["--fps", str(fps)] if fps else []
    lines = subprocess.check_output([*FGBG, "watch", "-q", video, *rate], stderr=subprocess.DEVNULL)
    return lines.count(b'"type": "end"')


def _path_scores(folder: Path, result: fgbg.Separation) -> Row:
    """Return MOTA and IDF1 against a case's true paths, if it has any."""
    if not (folder / "paths.csv").exists():
        return {}
    paths, tracks = read_table(folder / "paths.csv"), result.tracks
    truth = _points_as_boxes(paths["frame"], paths["animal"], paths["x"], paths["y"])
    found = _points_as_boxes(
        *(tracks[key] for key in ("frame", "track", "centroid_x", "centroid_y"))
    )
    mota, idf1 = mota_and_idf1(truth, found, by_centres)
    return {"MOTA centres": mota, "IDF1 centres": idf1}


def _points_as_boxes(*columns: np.ndarray) -> np.ndarray:
    """Turn frame, track, x and y into boxes whose centres match within `MATCH_PIXELS`."""
    sides = [np.full(len(columns[0]), 2 * MATCH_PIXELS)] * 2
    return np.rec.fromarrays([*columns, *sides], names="frame,track,x,y,width,height")


def _counts(result: fgbg.Separation) -> Row:
    return {"Events": len(result.events), "Tracks": len(np.unique(result.tracks["track"]))}


def _events_match(result: fgbg.Separation, events: list[list[int]], padding: int) -> bool:
    if len(result.events) != len(events):
        return False
    for event, (first, last) in zip(result.events, events, strict=True):
        padded_last = min(event.last_frame + padding, len(result) - 1)
        slack = min(SLACK_FRAMES, (last + 1 - first) // 2)
        if max(abs(event.first_frame - first), abs(padded_last - last)) > slack:
            return False
    return True


def _judge(row: Row, result: fgbg.Separation, answer: Answer) -> Row:
    """Add the counts and a verdict to a row. The verdict names whatever is wrong."""
    row, wrong = row | _counts(result), []
    if answer.events is not None and not _events_match(result, answer.events, answer.padding):
        wrong.append("events")
    if answer.tracks is not None:
        if abs(row["Tracks"] - answer.tracks) > TRACKS_SLACK * answer.tracks:
            wrong.append("tracks")
        min_idf1 = next((idf1 for count, idf1 in MIN_IDF1.items() if answer.tracks > count), 0)
        if row.get("IDF1 centres", 1) < min_idf1:
            wrong.append("paths")
    f_measure = row.get("H.264", row.get("Masks"))
    if answer.masks and f_measure is not None and f_measure < answer.masks:
        wrong.append("masks")
    return row | {"Verdict": f"wrong {', '.join(wrong)}" if wrong else "right"}
