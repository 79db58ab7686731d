"""An event as a row of `events.csv` and as a picture, for both `separate` and `watch`."""

import csv
import io
from collections.abc import Iterable
from dataclasses import asdict

import cv2
import numpy as np

from fgbg.analytics.event import Event
from fgbg.core.images import resize_to, to_rgb
from fgbg.outputs.panels import OUTLINE_RGB

EVENTS_FILE = "events.csv"


def event_cells(event: Event) -> dict[str, object]:
    """Return an event's cells by column. Its classes share one cell, separated by semicolons."""
    cells = asdict(event)
    if event.classes is not None:
        cells["classes"] = escape_formula(";".join(event.classes))
    return {name: _escape_file_name(value) for name, value in cells.items()}


def csv_line(cells: Iterable[object]) -> bytes:
    """Return one line of CSV in UTF-8."""
    csv.writer(text := io.StringIO()).writerow(cells)
    return text.getvalue().encode(errors="backslashreplace")


def escaped_csv_line(cells: Iterable[object]) -> bytes:
    """Return one line of CSV in which no cell can be taken for a formula."""
    return csv_line(map(escape_formula, cells))


def escape_formula(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{value}" if _is_formula(value) else value


def _is_formula(value: object) -> bool:
    return isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))


def _escape_file_name(value: object) -> object:
    """Put ./ before a file name that a spreadsheet would take for a formula."""
    return f"./{value}" if _is_formula(value) else value


def draw_event_box(
    image: np.ndarray, event: Event, frame_shape: tuple[int, ...], shape: tuple[int, int]
) -> np.ndarray:
    """Return a uint8 frame as RGB, resized to `shape`, with the event's bounding box drawn."""
    image = to_rgb(resize_to(image, shape)).copy()
    zoom = np.divide(shape, frame_shape[:2])[::-1]
    corner = np.floor(zoom * (event.x, event.y)) - 1
    end = np.ceil(zoom * (event.x + event.width, event.y + event.height))
    ends = np.clip([corner, end], 0, np.subtract(shape[::-1], 1)).astype(int).tolist()
    return cv2.rectangle(image, *ends, OUTLINE_RGB, 1 + shape[0] // 500)


def encode_jpeg(image: np.ndarray, quality: int) -> bytes:
    settings = cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1
    bgr = cv2.cvtColor(to_rgb(image), cv2.COLOR_RGB2BGR)
    return cv2.imencode(".jpg", bgr, settings)[1].tobytes()
