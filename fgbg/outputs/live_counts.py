"""`counts.csv` in a watch, which gains an interval's rows when the interval ends."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from fgbg.analytics.totals import CountKey, Interval, IntervalCount, interval_rows
from fgbg.outputs.sink import Context, Folder
from fgbg.outputs.tables import CountSink, Table, TableSink
from fgbg.pipeline.results import LiveResults, Results


@dataclass
class _OpenInterval:
    """An interval that has begun. Its times are those of its first and its latest frame."""

    key: str | float
    interval: Interval
    counts: Counter[CountKey] = field(default_factory=Counter)


class LiveCountSink(TableSink):
    """Counts each crossing in the interval in which it is confirmed."""

    name = CountSink.name

    def __init__(self, context: Context, folder: Folder) -> None:
        super().__init__(context, folder)
        self._open: _OpenInterval | None = None
        self._classes = set[str]()
        self.callback(self._close_interval)

    def write_results(self, results: Results) -> None:
        """Count crossings in the open interval, and write its rows once it has ended."""
        assert isinstance(results, LiveResults)
        seconds, time = self.context.options.analytics.interval, round(results.time, 6)
        assert seconds
        clock = _interval_start(results.time_of_day(time), seconds) if results.has_clock else ""
        key = clock or (time + 1e-6) // seconds
        if self._open is None or self._open.key != key:
            self._close_interval()
            self._open = _OpenInterval(key, Interval(time, time, clock))
        self._open.interval = self._open.interval._replace(end_time=time)
        self._open.counts.update(map(results.count_key, results.crossings))
        self._classes.update(name for _, _, name in self._open.counts)

    def table(self, results: Results) -> Table:
        """Return the open interval's rows, with the crossings of unfinished results added."""
        return self._open_interval_table(Counter(map(results.count_key, results.crossings)))

    def _open_interval_table(self, more: Counter[CountKey]) -> Table:
        if self._open is None:
            return IntervalCount._fields, []
        counts, lines = self._open.counts + more, self.context.layout.markings.lines
        classes = self._classes.union(name for _, _, name in more)
        return IntervalCount._fields, list(
            interval_rows(self._open.interval, counts, lines, classes)
        )

    def _close_interval(self) -> None:
        self.folder.add_rows(self.name, *self._open_interval_table(Counter()))
        self._open = None


def _interval_start(clock: str, seconds: float) -> str:
    """Return when the interval that holds a time of day began. Intervals restart at midnight."""
    moment = datetime.fromisoformat(clock)
    midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
    elapsed = ((moment - midnight).total_seconds() + 1e-6) // seconds * seconds
    return (midnight + timedelta(seconds=elapsed)).isoformat("T", "milliseconds")
