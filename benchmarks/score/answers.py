"""The right result for a piece of footage, and the verdict on fgbg's result."""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.score.replay import Tables

# An event's ends may be off by this many frames, or by half its length if that is less.
SLACK_FRAMES = 15
# The total time in zones may be off by this much.
ZONE_SLACK_SECONDS = 1
# The minimum IDF1 of a case that has more objects than the key.
MIN_IDF1 = {100: 0.6, 10: 0.75, 0: 0.85}


@dataclass(frozen=True)
class Answer:
    """The right result for a piece of footage. A field is None if it has not been labelled."""

    events: list[list[int]] | None = None
    """The first and last frame of each event."""
    tracks: int | None = None
    masks: float | None = None
    """The minimum F-measure."""
    options: dict[str, Any] = field(default_factory=dict)
    """The arguments that a user would give to `fgbg.separate`."""
    padding: int = 0
    """Frames by which the labelled events go on after their movement."""
    slack: int = SLACK_FRAMES
    tracks_slack: float = 0.2
    """The share by which the number of tracks may be off."""
    crossings: dict[str, int] | None = None
    """The number of crossings in each direction."""
    visits: int | None = None
    zone_seconds: float | None = None
    distance: list[float] | None = None
    """The lowest and the highest total distance that count as right."""
    wells: list[list[float]] | None = None
    """The centres of wells, none of which a track may leave."""

    @classmethod
    def read(cls, case: Path, **overrides: Any) -> tuple[Path, "Answer"]:
        """Return a case's footage and its answer, from its `answer.json`."""
        content = json.loads((case / "answer.json").read_text())
        known = {key: value for key, value in content.items() if key in cls.__annotations__}
        options = _options_of(content["flags"])
        return case / content["footage"], cls(**known | overrides, options=options)

    def faults(self, tables: Tables, f_measure: float | None, idf1: float | None) -> list[str]:
        """Name whatever is wrong in a result. A score is None if it was not measured."""
        tracks = len(np.unique(tables.tracks["track"]))
        checks = {
            "events": self.events is None or self._has_events(tables),
            "tracks": self.tracks is None
            or abs(tracks - self.tracks) <= self.tracks_slack * self.tracks,
            "paths": idf1 is None or idf1 >= _min_idf1(self.tracks or 0),
            "masks": f_measure is None or f_measure >= (self.masks or 0),
            "crossings": self.crossings in (None, Counter(tables.crossings["direction"].tolist())),
            "visits": self.visits in (None, len(tables.visits)),
            "time in zones": self.zone_seconds is None
            or abs(tables.visits["seconds"].sum() - self.zone_seconds) <= ZONE_SLACK_SECONDS,
            "distance": self.distance is None
            or self.distance[0] <= tables.summary["distance"].sum() <= self.distance[1],
            "wells": self.wells is None or _count_stays(tables.tracks, self.wells) == tracks,
        }
        return [name for name, is_right in checks.items() if not is_right]

    def _has_events(self, tables: Tables) -> bool:
        assert self.events is not None
        if len(tables.events) != len(self.events):
            return False
        for event, (first, last) in zip(tables.events, self.events, strict=True):
            padded_last = min(event.last_frame + self.padding, len(tables) - 1)
            slack = min(self.slack, (last + 1 - first) // 2)
            if max(abs(event.first_frame - first), abs(padded_last - last)) > slack:
                return False
        return True


# The answers for footage without an answer.json. The road's region and events are those of
# DVR-Scan's tests, which add 2 s to each event. The others follow from how the scenes were made,
# or from the number of animals.
ANSWERS = {
    "traffic_camera": Answer(
        [[10, 148], [359, 490], [543, 575]], options={"roi": (631, 532, 210, 127)}, padding=50
    ),
    "mouse": Answer(tracks=1, options={"objects": 1}),
    "three-flies": Answer(options={"objects": 3}),
    "distant_birds": Answer([[0, 59]], 3),
    "fading_cells": Answer([], 0),
    "resting_animal": Answer([[582, 599]], 1),
    "parked_car": Answer([[300, 360]], 1),
    "burnt_in_clock": Answer([], 0),
    "rain_at_night": Answer([[200, 259]], 1),
}


def _min_idf1(objects: int) -> float:
    return next((idf1 for count, idf1 in MIN_IDF1.items() if objects > count), 0)


def _count_stays(tracks: np.ndarray, wells: list[list[float]]) -> int:
    """Count the distinct pairs of a track and the well nearest to one of its rows."""
    points = np.column_stack([tracks["centroid_x"], tracks["centroid_y"]])
    nearest = np.linalg.norm(points[:, None] - wells, axis=2).argmin(axis=1)
    return len(set(zip(tracks["track"].tolist(), nearest.tolist(), strict=True)))


def _options_of(flags: list[str]) -> dict[str, Any]:
    """Convert the flags of `fgbg separate` to arguments of the library."""
    options: dict[str, Any] = {}
    for word in flags:
        if word.startswith("--"):
            name = word.removeprefix("--").replace("-", "_")
            options[name] = True
        elif name in ("roi", "ignore"):
            options[name] = json.loads(f"[{word}]")
        else:
            options[name] = json.loads(word) if word.replace(".", "").isdigit() else word
    return options
