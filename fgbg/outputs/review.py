"""The data with which the report's script lists crossings, and marks them on the slit-scans."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from fgbg.core.text import format_measure
from fgbg.outputs.line_pictures import LINES_FOLDER, PAGE_FRAMES, Slit
from fgbg.outputs.sink import Context
from fgbg.pipeline.results import RecordingResults

# Frame times are stored as a piecewise linear function. A step between frames of this many times
# the usual step is a gap, and gets a knot at each end.
GAP_STEPS = 8
# The largest error of the piecewise linear function that stores the frames' times, as a share of
# the usual step between frames.
KNOT_TOLERANCE_STEPS = 0.2


def review_data(context: Context, results: RecordingResults, folder: Path) -> dict[str, Any]:
    """Return the pages and the crossings of every line. `folder` holds `lines/`."""
    files = {path.name for path in (folder / LINES_FOLDER).glob("*.jpg")}
    lines = []
    for line in context.layout.markings.lines:
        slit = Slit(line, context.layout)
        names = slit.picture_names(results)
        rows = []
        for crossings, status in ((results.crossings, "counted"), (results.removed, "removed")):
            for crossing in (crossing for crossing in crossings if crossing.line == line.name):
                name = names.get((crossing.track, crossing.frame), "")
                is_placed = not math.isnan(crossing.x)
                rows.append(
                    [
                        crossing.time,
                        crossing.track,
                        line.directions.index(crossing.direction),
                        "added" if crossing.is_added else status,
                        round(slit.fraction_along(crossing.x, crossing.y), 3)
                        if is_placed
                        else None,
                        None if math.isnan(crossing.speed) else format_measure(crossing.speed),
                        results.class_of(crossing),
                        name.removeprefix(slit.key) if name in files else None,
                    ]
                )
        lines.append(
            {
                "name": line.name,
                "directions": line.directions,
                "isLevel": slit.is_level,
                "prefix": f"{LINES_FOLDER}/{slit.key}",
                "hasSlit": slit.page_name(0) in files,
                "rows": rows,
            }
        )
    units = (crossing.speed_unit for crossing in (*results.crossings, *results.removed))
    return {
        "lines": lines,
        "speedUnit": next(units, ""),
        "pageFrames": PAGE_FRAMES,
        "knots": time_knots(context.times),
    }


def time_knots(times: np.ndarray) -> list[tuple[int, float]]:
    """Return pairs of an index and its time, between which the times are linear to half a frame."""
    step = np.median(np.diff(times))
    gaps = np.flatnonzero(np.diff(times) > GAP_STEPS * step)
    # Split the times at gaps and at page boundaries, which keeps the numbers small enough for
    # OpenCV's single precision.
    indices = {*range(0, len(times), PAGE_FRAMES), len(times) - 1}
    indices.update(gaps.tolist(), (gaps + 1).tolist())
    for start, end in pairwise(sorted(indices)):
        heights = (times[start : end + 1] - times[start]) / step
        curve = np.column_stack([np.arange(len(heights)), heights]).astype(np.float32)
        corners = cv2.approxPolyDP(curve, KNOT_TOLERANCE_STEPS, closed=False)
        indices.update(start + int(index) for index in corners[:, 0, 0])
    return [(index, round(float(times[index]), 9)) for index in sorted(indices)]
