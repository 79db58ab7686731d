"""What OME-XML says of each image, beyond the layout that tifffile takes from it."""

import math
import re
from contextlib import suppress
from typing import NamedTuple
from xml.etree import ElementTree

from fgbg.io.clock import seconds_in


class Image(NamedTuple):
    name: str
    channel_names: list[str]
    interval: float | None
    stamps: list[float]
    """Seconds, one for each time; or none at all."""


def images_of(xml: str) -> list[Image]:
    with suppress(ElementTree.ParseError):
        return [_image(element) for element in ElementTree.fromstring(xml).findall("{*}Image")]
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


def is_one_of_a_set(xml: str) -> bool:
    return len(set(re.findall(r">\s*(urn:uuid:[^<\s]+)", xml))) > 1


def _image(image: ElementTree.Element) -> Image:
    channels = [channel.get("Name", "") for channel in image.iterfind("{*}Pixels/{*}Channel")]
    stamps: dict[int, float] = {}
    for plane in image.iterfind("{*}Pixels/{*}Plane"):
        if (stamp := _seconds(plane, "DeltaT")) is not None:
            time = int(plane.get("TheT", 0))
            stamps[time] = min(stamp, stamps.get(time, stamp))
    pixels = image.find("{*}Pixels")
    interval = None if pixels is None else _seconds(pixels, "TimeIncrement")
    whole = sorted(stamps) == list(range(len(stamps)))
    in_order = [stamps[time] for time in sorted(stamps)] if whole else []
    return Image(image.get("Name", ""), channels, interval, in_order)


def _seconds(element: ElementTree.Element, name: str) -> float | None:
    unit = seconds_in(element.get(f"{name}Unit", "s"))
    with suppress(ValueError):
        return float(element.get(name, "")) * unit if unit else None
    return None
