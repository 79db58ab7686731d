"""fgbg on one piece of footage, through its public names alone. Each run gives a row's cells."""

import subprocess
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import fgbg
from benchmarks.common import FGBG, video_frames
from benchmarks.made import Labelled
from benchmarks.score.counts import count_error, lines_in
from benchmarks.score.data import ANSWERS, Answer, as_h264, read_table
from benchmarks.score.mot import by_boxes, by_centres, mota_and_idf1, objects_f_measure
from fgbg.segmentation.scores import MOVING

Row = dict[str, float | int | str]

# The quick form keeps this many of a clip's last frames.
QUICK_FRAMES = 300
# An event's ends may be off by this many frames, or by half its length if that is less.
SLACK = 15
# The number of tracks may be off by this share.
TRACKS_SLACK = 0.2
# A centroid must lie within this many pixels of a case's true path.
NEAR = 6
# The least IDF1 of a case with more than so many objects.
LEAST_IDF1 = {100: 0.6, 10: 0.75, 0: 0.85}


def clip_row(folder: Path, cache: Path, quick: bool) -> Row:
    clip = Labelled.read(folder)
    clip = clip.last(QUICK_FRAMES) if quick else clip
    result = fgbg.separate(clip.frames, threads=1)
    row: Row = {
        "Masks": _f_measure(clip, result),
        "Live": _f_measure(clip, map(fgbg.Subtractor().apply, clip.frames)),
    }
    if not quick:
        row["Objects"] = objects_f_measure(clip.counted_labels(), result.tracks)
        video = as_h264(clip.frames, cache / "h264" / f"{folder.name}.mp4")
        row["H.264"] = _f_measure(clip, fgbg.separate(video, threads=1))
        row["Live H.264"] = _f_measure(clip, map(fgbg.Subtractor().apply, video_frames(video)))
    return row


def scene_row(folder: Path, quick: bool) -> Row:
    clip, row = Labelled.read(folder), Row()
    result = fgbg.separate(clip.frames, threads=1)
    if _has_objects(clip):
        row["Masks"] = _f_measure(clip, result)
        if not quick:
            row["Live"] = _f_measure(clip, map(fgbg.Subtractor().apply, clip.frames))
    return _judged(row, result, ANSWERS[folder.name]) if folder.name in ANSWERS else row


def case_row(folder: Path, quick: bool) -> Row:
    (footage, answer), clip, row = Answer.read(folder), Labelled.read(folder), Row()
    options = answer.options
    result = fgbg.separate(footage, threads=1, **options)
    if _has_objects(clip):
        row["H.264" if footage.is_file() else "Masks"] = _f_measure(clip, result)
    if (folder / "paths.csv").exists():
        paths, tracks = read_table(folder / "paths.csv"), result.tracks
        truth = _points(paths["frame"], paths["animal"], paths["x"], paths["y"])
        found = _points(*(tracks[name] for name in ("frame", "track", "centroid_x", "centroid_y")))
        row["MOTA centres"], row["IDF1 centres"] = mota_and_idf1(truth, found, by_centres)
    if footage.is_file() and answer.events is not None and not quick:
        rate = ["--fps", str(options["fps"])] if "fps" in options else []
        lines = subprocess.check_output(
            [*FGBG, "watch", "-q", footage, *rate], stderr=subprocess.DEVNULL
        )
        row["Live events"] = lines.count(b'"type": "end"')
    return _judged(row, result, answer)


def video_row(video: Path, labels: Path | None, classify: bool = False) -> Row:
    answer, row = ANSWERS.get(video.stem, Answer()), Row()
    if labels is None:
        return _judged(row, fgbg.separate(video, threads=1, **answer.options), answer)
    shape = next(iter(video_frames(video))).shape
    result = fgbg.separate(
        video, threads=1, line=lines_in(shape), classify=classify, **answer.options
    )
    row["Count error"] = count_error(read_table(labels), result.crossings, shape)
    for name, similarity in (("boxes", by_boxes), ("centres", by_centres)):
        scores = mota_and_idf1(read_table(labels), result.tracks, similarity)
        row[f"MOTA {name}"], row[f"IDF1 {name}"] = scores
    return row | _counts(result)


def _has_objects(clip: Labelled) -> bool:
    return any((label == MOVING).any() for label in clip.labels.values())


def _f_measure(clip: Labelled, frames: Iterable[fgbg.Frame]) -> float:
    rows, columns = clip.frames.shape[1:3]
    return clip.f_measure(
        {one.index: one.mask[:rows, :columns] for one in frames if one.index in clip.labels}
    )


def _points(*columns: np.ndarray) -> np.ndarray:
    """From frame, track, x and y, as boxes whose centres match within NEAR pixels."""
    sides = [np.full(len(columns[0]), 2 * NEAR)] * 2
    return np.rec.fromarrays([*columns, *sides], names="frame,track,x,y,width,height")


def _counts(result: fgbg.Separation) -> Row:
    return {"Events": len(result.events), "Tracks": len(np.unique(result.tracks["track"]))}


def _judged(row: Row, result: fgbg.Separation, answer: Answer) -> Row:
    """With its counts and its verdict, which names what is wrong."""
    row, wrong = row | _counts(result), []
    if answer.events is not None:
        final = len(result) - 1
        ends = [(e.first_frame, min(e.last_frame + answer.padding, final)) for e in result.events]
        if len(ends) != len(answer.events) or any(
            np.abs(np.subtract(found, (first, last))).max() > min(SLACK, (last + 1 - first) // 2)
            for found, (first, last) in zip(ends, answer.events, strict=True)
        ):
            wrong.append("events")
    if answer.tracks is not None:
        if abs(row["Tracks"] - answer.tracks) > TRACKS_SLACK * answer.tracks:
            wrong.append("tracks")
        least = next((idf1 for most, idf1 in LEAST_IDF1.items() if answer.tracks > most), 0)
        if row.get("IDF1 centres", 1) < least:
            wrong.append("paths")
    if answer.masks and row.get("H.264", row.get("Masks", 0)) < answer.masks:
        wrong.append("masks")
    return row | {"Verdict": f"wrong {', '.join(wrong)}" if wrong else "right"}
