"""When something moved, from each frame's masked area and box."""

import csv
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import cv2
import numpy as np

# A pause shorter than this many seconds does not end an event.
LONGEST_PAUSE = 0.5
# Something seen in one frame only is a glitch, unless the frames are over this many seconds apart.
TIME_LAPSE = 0.5


@dataclass(frozen=True)
class Event:
    """Frames count from 0 in the source, and the box holds everything that moved."""

    first_frame: int
    last_frame: int
    first_time: float
    last_time: float
    peak_frame: int
    peak_area: int
    x: int
    y: int
    width: int
    height: int


def activity(mask: np.ndarray) -> tuple[int, int, int, int, int]:
    """A mask's area in pixels, then the left, top, right and bottom of its box."""
    x, y, width, height = cv2.boundingRect(mask.view(np.uint8))
    return int(np.count_nonzero(mask)), x, y, x + width, y + height


def find_events(activities: np.ndarray, times: np.ndarray, first_frame: int) -> list[Event]:
    """`activities` has one row of `activity` per frame."""
    active = np.flatnonzero(activities[:, 0])
    pauses = (np.diff(active) > 1) & (np.diff(times[active]) > LONGEST_PAUSE)
    least = 1 if len(times) < 2 or np.median(np.diff(times)) > TIME_LAPSE else 2
    events = []
    for frames in np.split(active, np.flatnonzero(pauses) + 1):
        if len(frames) < least:
            continue
        area, left, top, right, bottom = activities[frames].T
        x, y = int(left.min()), int(top.min())
        events.append(
            Event(
                first_frame=first_frame + int(frames[0]),
                last_frame=first_frame + int(frames[-1]),
                first_time=round(float(times[frames[0]]), 3),
                last_time=round(float(times[frames[-1]]), 3),
                peak_frame=first_frame + int(frames[area.argmax()]),
                peak_area=int(area.max()),
                x=x,
                y=y,
                width=int(right.max()) - x,
                height=int(bottom.max()) - y,
            )
        )
    return events


def write_events(events: list[Event], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(field.name for field in fields(Event))
        writer.writerows(map(astuple, events))
