"""The lines that a watch prints: its results, its outages and the frames that it skipped."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from fgbg.analytics.event import Event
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
from fgbg.pipeline.tables import LiveResults, Results

# The minimum seconds between two lines that report skipped frames.
SKIP_REPORT_SECONDS = 5.0
# The type of each count's line, and the column whose time is the line's clock.
_COUNT_LINES = {
    Crossing: ("crossing", "time"),
    Entry: ("enter", "first_time"),
    Visit: ("visit", "last_time"),
}

Line = dict[str, Any]


class Console(NamedTuple):
    """Where a watch's output goes, apart from its folder."""

    emit: Callable[[Line], None]
    """Takes a line for standard output."""
    note: Callable[[str], None]
    """Takes a status message."""
    diagnostics: Diagnostics


class Announcer:
    """The last sink of a watch. It prints each result once the other sinks' rows are on disk."""

    def __init__(
        self,
        emit: Callable[[Line], None],
        analyzer: LiveAnalyzer,
        folder: WatchFolder | None,
        sinks: Sequence[Sink],
    ) -> None:
        self._emit, self._analyzer, self._folder = emit, analyzer, folder
        self._tables = [sink for sink in sinks if isinstance(sink, TableSink)]
        self.event_count = 0
        self._video_time = 0.0
        self._committed_at = 0, 0
        """The whole seconds of real time and of video at which the rows were last committed."""

    def write_frames(self, batch: Batch) -> None:
        assert batch.arrival is not None
        self._video_time = batch.arrival.time

    def write_results(self, results: Results) -> None:
        assert isinstance(results, LiveResults)
        self.event_count += len(results.events)
        lines = self._lines(results)
        self.commit(at_once=bool(lines))
        for line in lines:
            self._emit(line)

    def commit(self, at_once: bool = False) -> None:
        """Write the tables' rows to the disk, at once or else if a second has passed."""
        now = int(time.monotonic()), int(self._video_time)
        is_due = at_once or now != self._committed_at
        if self._folder and is_due and (unfinished := self._analyzer.unfinished()):
            self._folder.commit({sink.name: sink.table(unfinished) for sink in self._tables})
            self._committed_at = now

    def _lines(self, results: LiveResults) -> list[Line]:
        """Return the lines in order. The counts of an event come between its start and its end."""
        notices = [self._event_line(results, *notice) for notice in results.notices]
        counts = [_count_line(results, count) for count in results.counts]
        if notices and notices[-1]["type"] == "end":
            return [*notices[:-1], *counts, notices[-1]]
        return notices + counts

    def _event_line(self, results: LiveResults, kind: str, event: Event) -> Line:
        files = self._folder.event_files(event) if self._folder else {}
        paths = {column: str(path.absolute()) for column, path in files.items()}
        line = {"type": kind, "clock": event.clock, **asdict(event)}
        line |= {"picture": paths.get("picture"), "clip": None}
        if kind == "end":
            line |= {"clock": results.time_of_day(event.last_time), "clip": paths.get("clip")}
        return line


def _count_line(results: LiveResults, count: Crossing | Entry | Visit) -> Line:
    line_type, time_column = _COUNT_LINES[type(count)]
    clock = results.time_of_day(getattr(count, time_column))
    line = {"type": line_type, "clock": clock, **count._asdict()}
    if results.classes is not None:
        line["class_name"] = results.classes[count.track]
    return line


class FeedStatus:
    """Counts a feed's frames, and reports its outages and the frames that were skipped."""

    def __init__(self, name: str, console: Console) -> None:
        self._name, self._console = name, console
        self.frame_count = self.skipped_count = 0
        self._next_frame = self._unreported_skips = 0
        self._skips_reported_at = -math.inf
        self._outage: Outage | None = None

    def add_frame(self, number: int) -> None:
        if self._outage:
            seconds = round(time.monotonic() - self._outage.since, 1)
            self._outage = None
            self._emit("regained", frame=number, seconds=seconds)
            self._console.note(f"{self._name} is back after {seconds:g} s.")
        self._unreported_skips += number - self._next_frame
        self._next_frame = number + 1
        self.frame_count += 1

    def add_outage(self, outage: Outage) -> None:
        """Report a failed connection. Only the first of an outage prints a `lost` line."""
        self._unreported_skips += outage.frames - self._next_frame
        self._next_frame = outage.frames
        if self._outage is None:
            self.report_skips(at_once=True)
            self._emit("lost", frame=outage.frames, reason=outage.cause)
        if self._outage is None or self._outage.cause != outage.cause:
            warning = f"{self._name} is lost: {outage.cause}. It is tried until it is back."
            self._console.diagnostics.warn(warning, repeat=True)
        self._outage = outage

    def report_skips(self, at_once: bool = False) -> None:
        is_due = at_once or time.monotonic() - self._skips_reported_at > SKIP_REPORT_SECONDS
        if is_due and (frames := self._unreported_skips):
            self.skipped_count += frames
            self._unreported_skips = 0
            self._skips_reported_at = time.monotonic()
            self._emit("skipped", frames=frames, total=self.skipped_count)

    def _emit(self, line_type: str, **values: Any) -> None:
        self._console.emit({"type": line_type, "clock": format_unix_time(time.time()), **values})
