"""The lines that a watch prints: its results, its outages and the frames that it skipped."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from fgbg.analytics.lines import Crossing
from fgbg.analytics.zones import Entry, Visit
from fgbg.core.diagnostics import Diagnostics
from fgbg.io.clock import format_unix_time
from fgbg.jobs.feed import Outage
from fgbg.jobs.live_analyzer import LiveAnalyzer
from fgbg.outputs.sink import Sink
from fgbg.outputs.tables import TableSink
from fgbg.outputs.watch_folder import WatchFolder
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.results import LiveNotice, LiveResults, Results

# The minimum seconds between two lines that report skipped frames.
SKIP_REPORT_SECONDS = 5.0
# Maps each kind of count to the `type` of its JSON line, and to the column whose time gives the
# line's `clock`.
_COUNT_LINES = {
    Crossing: ("crossing", "time"),
    Entry: ("enter", "first_time"),
    Visit: ("visit", "last_time"),
}

JsonLine = dict[str, Any]


class Console(NamedTuple):
    """Where a watch's output goes, apart from its folder."""

    emit: Callable[[JsonLine], None]
    """Takes a line for standard output."""
    note: Callable[[str], None]
    """Takes a status message."""
    diagnostics: Diagnostics


class Announcer:
    """The last sink of a watch. It prints each result once the other sinks' rows are on disk."""

    def __init__(
        self,
        source_name: str,
        console: Console,
        analyzer: LiveAnalyzer,
        folder: WatchFolder | None,
        sinks: Sequence[Sink],
    ) -> None:
        self._name, self._console = source_name, console
        self._analyzer, self._folder = analyzer, folder
        self._tables = [sink for sink in sinks if isinstance(sink, TableSink)]
        self.events = self.frames = self.skipped_frames = 0
        self._reported_skips, self._skips_reported_at = 0, -math.inf
        self._outage: Outage | None = None
        self._video_time = 0.0
        self._committed_at = 0, 0
        """The whole seconds of real time and of video at which the rows were last committed."""

    def write_frames(self, batch: Batch) -> None:
        """Note the video's current time."""
        self._video_time = batch.times[0]

    def write_results(self, results: Results) -> None:
        """Print a JSON line for each start or end of an event, and for each count."""
        assert isinstance(results, LiveResults)
        self.events += len(results.events)
        lines = [self._event_as_json(results, notice) for notice in results.notices]
        # Insert the JSON lines of crossings and visits before the line that ends their event.
        at = len(lines) - 1 if lines and lines[-1]["type"] == "end" else len(lines)
        lines[at:at] = [_count_as_json(results, count) for count in results.counts]
        self._commit_rows(at_once=bool(lines))
        for line in lines:
            self._console.emit(line)

    def count_frame(self, number: int) -> None:
        """Count a frame that has arrived, and as skipped any that are missing before it."""
        if self._outage:
            seconds = round(time.monotonic() - self._outage.since, 1)
            self._outage = None
            self._emit_status_line("regained", frame=number, seconds=seconds)
            self._console.note(f"{self._name} is back after {seconds:g} s.")
        self.skipped_frames = number - self.frames
        self.frames += 1

    def report_outage(self, outage: Outage) -> None:
        """Report a failed connection. Only the first of an outage prints a `lost` line."""
        self.skipped_frames = outage.frames - self.frames
        self.flush_if_due(at_once=True)
        if self._outage is None:
            self._emit_status_line("lost", frame=outage.frames, reason=outage.cause)
        if self._outage is None or self._outage.cause != outage.cause:
            warning = f"{self._name} is lost: {outage.cause}. It is tried until it is back."
            self._console.diagnostics.warn(warning, repeat=True)
        self._outage = outage

    def flush_if_due(self, at_once: bool = False) -> None:
        """Commit the rows and report any skipped frames, at once or else if that is due."""
        self._commit_rows(at_once)
        is_due = at_once or time.monotonic() - self._skips_reported_at > SKIP_REPORT_SECONDS
        if is_due and (frames := self.skipped_frames - self._reported_skips):
            self._reported_skips, self._skips_reported_at = self.skipped_frames, time.monotonic()
            self._emit_status_line("skipped", frames=frames, total=self.skipped_frames)

    def _commit_rows(self, at_once: bool) -> None:
        """Write the tables' rows to the disk, at once or else if a second has passed."""
        now = int(time.monotonic()), int(self._video_time)
        is_due = at_once or now != self._committed_at
        if self._folder and is_due and (unfinished := self._analyzer.unfinished()):
            self._folder.commit({sink.name: sink.table(unfinished) for sink in self._tables})
            self._committed_at = now

    def _event_as_json(self, results: LiveResults, notice: LiveNotice) -> JsonLine:
        kind, event, _ = notice
        files = self._folder.event_files(event) if self._folder else {}
        paths = {column: str(path.absolute()) for column, path in files.items()}
        line = {"type": kind, "clock": event.clock, **asdict(event)}
        line |= {"picture": paths.get("picture"), "clip": None}
        if kind == "end":
            line |= {"clock": results.time_of_day(event.last_time), "clip": paths.get("clip")}
        return line

    def _emit_status_line(self, line_type: str, **values: Any) -> None:
        self._console.emit({"type": line_type, "clock": format_unix_time(time.time()), **values})


def _count_as_json(results: LiveResults, count: Crossing | Entry | Visit) -> JsonLine:
    line_type, time_column = _COUNT_LINES[type(count)]
    clock = results.time_of_day(getattr(count, time_column))
    line = {"type": line_type, "clock": clock, **count._asdict()}
    if isinstance(count, Crossing) and math.isnan(count.speed):
        line["speed"] = None  # JSON has no NaN, so an unknown speed is written as null.
    if results.classes is not None:
        line["class_name"] = results.classes[count.track]
    if results.arenas is not None:
        line["arena"] = results.arenas[count.track]
    return line
