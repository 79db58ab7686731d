"""The counts, visits, speeds and distances that `separate` and `recount` print."""

import csv
from pathlib import Path
from typing import Any

from fgbg.cli.terminal import print_text
from fgbg.core.text import format_count, format_measure

# Each track's distance is printed if there are at most this many tracks. `summary.csv` lists every
# track.
_MAX_PRINTED_TRACKS = 8


def print_totals(summary: dict[str, Any], folder: Path) -> None:
    """Print the totals of a results folder, given its `report.json`."""
    if summary["classes"]:
        print_text(f"  Tracks: {_format_counts(summary['classes'])}")
    if summary["unwanted"]:
        print_text(f"  Not in --only: {_format_counts(summary['unwanted'])}")
    corrected_lines = {row["line"] for row in summary["settings"]["corrections"]}
    for line in summary["lines"]:
        is_corrected = line["name"] in corrected_lines
        print_text(f"  Line {line['name']}: {_format_crossings(line, is_corrected)}")
        for direction, speeds in line.get("speeds", {}).items():
            if speeds["measured"]:
                mean, high = (format_measure(speeds[key]) for key in ("mean", "p85"))
                print_text(
                    f"    Speed {direction}: mean {mean} {line['speed_unit']}, 85th percentile "
                    f"{high}, from {format_count(speeds['measured'], 'crossing')}"
                )
        for name, class_totals in line.get("classes", {}).items():
            print_text(f"    {name}: {_format_crossings(class_totals, is_corrected)}")
    for zone in summary["zones"]:
        print_text(f"  Zone {zone['name']}: {_format_visits(zone)}")
        for name, class_totals in zone.get("classes", {}).items():
            print_text(f"    {name}: {_format_visits(class_totals)}")
    if "summary.csv" in summary["files"] and summary["tracks"] <= _MAX_PRINTED_TRACKS:
        _print_distances(folder / "summary.csv")


def _print_distances(table: Path) -> None:
    """Print each track's distance and mean speed from `summary.csv`."""
    with table.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            text = f"{format_measure(float(row['distance']))} {row['unit']}"
            if row["mean_speed"]:
                text += f", at {format_measure(float(row['mean_speed']))} {row['speed_unit']}"
            arena = f" in {row['arena']}" if "arena" in row else ""
            print_text(f"  Track {row['track']}{arena}: {text}")


def _format_counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {label}" for label, count in counts.items())


def _format_crossings(line: dict[str, Any], is_corrected: bool) -> str:
    text = _format_counts(line["crossings"])
    if is_corrected:
        text += f" (corrected; automatic: {_format_counts(line['automatic'])})"
    return text


def _format_visits(zone: dict[str, Any]) -> str:
    return f"{format_count(zone['visits'], 'visit')}, {zone['seconds']:,.1f} s"
