"""Read the names and times in OME-XML, which tifffile's series leave out."""

import math
import re
from contextlib import suppress
from typing import NamedTuple
from xml.etree import ElementTree

from fgbg.io.clock import seconds_per_unit


class OmeImage(NamedTuple):
    """The metadata of one Image element."""

    name: str
    channel_names: list[str]
    interval: float | None
    """Seconds between time points."""
    stamps: list[float]
    """The timestamp of each time point in seconds, or empty if the timestamps have gaps."""


def parse_images(xml: str) -> list[OmeImage]:
    with suppress(ElementTree.ParseError):
        return [
            _parse_image(element) for element in ElementTree.fromstring(xml).findall("{*}Image")
        ]
    return []


def declared_planes(xml: str) -> int:
    """Return how many planes the XML declares in all, or 0 if it cannot be read."""
    with suppress(ElementTree.ParseError, ValueError):
        root = ElementTree.fromstring(xml)
        by_sizes = sum(
            math.prod(abs(int(pixels.get(f"Size{axis}", 1))) for axis in "TZC")
            for pixels in root.iterfind(".//{*}Pixels")
        )
        by_pages = sum(
            abs(int(data.get("PlaneCount", 0))) for data in root.iterfind(".//{*}TiffData")
        )
        return max(by_sizes, by_pages)
    return 0


def is_multi_file(xml: str) -> bool:
    """Return whether the XML spreads its planes over several files."""
    return len(set(re.findall(r">\s*(urn:uuid:[^<\s]+)", xml))) > 1


def _parse_image(image: ElementTree.Element) -> OmeImage:
    channels = [channel.get("Name", "") for channel in image.iterfind("{*}Pixels/{*}Channel")]
    stamps: dict[int, float] = {}
    for plane in image.iterfind("{*}Pixels/{*}Plane"):
        if (stamp := _seconds(plane, "DeltaT")) is not None:
            time = int(plane.get("TheT", 0))
            stamps[time] = min(stamp, stamps.get(time, stamp))
    pixels = image.find("{*}Pixels")
    interval = None if pixels is None else _seconds(pixels, "TimeIncrement")
    is_complete = sorted(stamps) == list(range(len(stamps)))
    in_order = [stamps[time] for time in sorted(stamps)] if is_complete else []
    return OmeImage(image.get("Name", ""), channels, interval, in_order)


def _seconds(element: ElementTree.Element, name: str) -> float | None:
    """Return a time attribute in seconds, or None if its value or its unit is unusable."""
    unit = seconds_per_unit(element.get(f"{name}Unit", "s"))
    with suppress(ValueError):
        return float(element.get(name, "")) * unit if unit else None
    return None
