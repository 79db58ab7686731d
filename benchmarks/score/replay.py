"""Stores each run's detection log, so that a change to tracking or events is scored in seconds."""

import io
import pickle
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import fgbg
from fgbg.analytics.kinematics import TrackSummary, measure_track
from fgbg.analytics.lines import Crossing
from fgbg.analytics.settings import MovementSettings
from fgbg.analytics.zones import Visit
from fgbg.core.detections import FrameDetections
from fgbg.core.files import atomic_write
from fgbg.pipeline.analysis import Footage, analyze_recording
from fgbg.pipeline.detection_log import DetectionLog
from fgbg.pipeline.results import to_record_array
from fgbg.tracking.settings import TrackerSettings


class Replay:
    """The tables of a `fgbg.Separation`, computed again from its detections."""

    def __init__(self, footage: Footage, log: Iterable[FrameDetections]) -> None:
        self._length = len(footage.frames)
        analysis = analyze_recording(log.__iter__, footage, io.BytesIO())
        self.events = analysis.events
        self.tracks = np.concatenate(list(analysis.table.rows()))
        self.crossings = to_record_array(analysis.crossings, Crossing)
        self.visits = to_record_array(analysis.visits, Visit)
        ground = footage.markings.ground
        summaries = sorted(
            measure_track(rows, ground, footage.has_rate) for rows in analysis.table.values()
        )
        self.summary = to_record_array(summaries, TrackSummary)

    def __len__(self) -> int:
        return self._length


Tables = fgbg.Separation | Replay


@dataclass(frozen=True)
class StoredRun:
    """The file that holds one run's detection log, and what else the object half needs."""

    path: Path

    def save(self, result: fgbg.Separation) -> None:
        """Store a result's detections."""
        _ = result.events  # Reading a table completes the log.
        result._log.file.seek(0)
        content = Footage.of(result._provider), result._log.file.read()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(self.path) as draft:
            draft.write_bytes(pickle.dumps(content))

    def replay(self, passes: int = 1) -> Replay:
        """Return the tables that today's code and thresholds make of the stored detections.

        With several `passes`, the detections are repeated as if the footage were looped.
        """
        if not self.path.exists():
            raise SystemExit(f"There is no {self.path} to replay. Run once without --replay.")
        footage, log = pickle.loads(self.path.read_bytes())
        options = replace(footage.options, tracker=TrackerSettings(), movement=MovementSettings())
        frames, times = footage.frames, footage.times
        seconds = 2 * times[-1] - times[-2] - times[0]
        footage = footage._replace(
            options=options,
            frames=range(frames.start, frames.start + passes * len(frames)),
            times=np.concatenate([times + loop * seconds for loop in range(passes)]),
        )
        detections = [
            each._replace(frame=each.frame + loop * len(frames), time=each.time + loop * seconds)
            for loop in range(passes)
            for each in DetectionLog(io.BytesIO(log))
        ]
        return Replay(footage, detections)
