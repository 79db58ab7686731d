"""An event as a row of `events.csv` and as a picture, for a job and for a watch."""

import csv
import io
from collections.abc import Iterable
from dataclasses import asdict, fields

import cv2
import numpy as np

from fgbg.analytics.event import Event
from fgbg.core.images import resized, to_rgb
from fgbg.outputs.panels import OUTLINE_RGB

EVENTS_FILE = "events.csv"


def header(kind: type[Event]) -> bytes:
    return csv_line(field.name for field in fields(kind))


def row(event: Event) -> bytes:
    return csv_line(cells_of(event).values())


def cells_of(event: Event) -> dict[str, object]:
    """By column. Classes stand in one cell, with semicolons between them."""
    cells = asdict(event)
    if event.classes is not None:
        cells["classes"] = as_cell(";".join(event.classes))
    return {name: _inert(value) for name, value in cells.items()}


def csv_line(cells: Iterable[object]) -> bytes:
    csv.writer(text := io.StringIO()).writerow(cells)
    return text.getvalue().encode(errors="backslashreplace")


def named_row(cells: Iterable[object]) -> bytes:
    return csv_line(map(as_cell, cells))


def as_cell(value: object) -> object:
    """A name that a spreadsheet would take for a formula gets an apostrophe before it."""
    return f"'{value}" if _is_formula(value) else value


def _is_formula(value: object) -> bool:
    return isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))


def _inert(value: object) -> object:
    """A spreadsheet would take a file's name that begins with such a sign for a formula."""
    return f"./{value}" if _is_formula(value) else value


def with_box(
    image: np.ndarray, event: Event, frame_shape: tuple[int, ...], shape: tuple[int, int]
) -> np.ndarray:
    """A uint8 image of the event's frame, in RGB at `shape`, with a line around all that moved."""
    image, zoom = to_rgb(resized(image, shape)).copy(), np.divide(shape, frame_shape[:2])[::-1]
    corner = np.floor(zoom * (event.x, event.y)) - 1
    end = np.ceil(zoom * (event.x + event.width, event.y + event.height))
    ends = np.clip([corner, end], 0, np.subtract(shape[::-1], 1)).astype(int).tolist()
    return cv2.rectangle(image, *ends, OUTLINE_RGB, 1 + shape[0] // 500)


def as_jpeg(image: np.ndarray, quality: int) -> bytes:
    settings = cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1
    return cv2.imencode(".jpg", cv2.cvtColor(to_rgb(image), cv2.COLOR_RGB2BGR), settings)[
        1
    ].tobytes()
