"""The times that the report shows: the time of day if it is known, else the time in the source."""

from datetime import UTC, datetime
from itertools import pairwise

from fgbg.io.clock import Clock
from fgbg.outputs.chart import Axis, Chart
from fgbg.outputs.pages import format_time


class Timeline:
    """Labels times that are given in seconds since the source's first frame."""

    def __init__(self, clock: Clock | None) -> None:
        self._clock = clock

    def _datetime_at(self, seconds: float) -> datetime | None:
        text = self._clock and self._clock.at(seconds)
        return datetime.fromisoformat(text) if text else None

    def label(self, seconds: float) -> str:
        """Format a time in the video as a time of day if that is known, or else as M:SS."""
        moment = self._datetime_at(seconds)
        return f"{moment:%H:%M:%S}" if moment else format_time(seconds)

    def offsets(self) -> list[tuple[float, float | None]]:
        """Return the times at which the clock jumps, each with the offset that applies from there.

        A time plus its offset is the local date and time, in seconds since 1970. The offset is None
        where the time of day is unknown.
        """
        offsets: list[tuple[float, float | None]] = []
        for time, moment in self._clock.starts if self._clock else ():
            offset = round(moment.replace(tzinfo=UTC).timestamp() - time, 3) if moment else None
            if not offsets or offsets[-1][1] != offset:
                offsets.append((time, offset))
        return offsets

    def relabel(self, chart: Chart) -> Chart:
        """Return a chart over time with its ticks at round times of day, if those are known."""
        low, high = chart.x.low, chart.x.high
        if (start := self._datetime_at(low)) is None:
            return chart
        midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
        shift = (start - midnight).total_seconds() - low
        times = [tick - shift for tick in Axis.of_time(low + shift, high + shift).ticks]
        step = min((after - before for before, after in pairwise(times)), default=high - low)
        ticks = {time: self._tick_label(time, round(step, 6)) for time in times}
        return chart._replace(x=Axis(f"Time of day, from {start:%Y-%m-%d}", low, high, ticks))

    def _tick_label(self, seconds: float, step: float) -> str:
        if (moment := self._datetime_at(seconds)) is None:
            return format_time(seconds)
        if step < 1:
            return moment.time().isoformat("milliseconds")
        if step < 60:
            return f"{moment:%H:%M:%S}"
        is_date = step >= 86400 or (moment.hour, moment.minute) == (0, 0)
        return f"{moment:%Y-%m-%d}" if is_date else f"{moment:%H:%M}"
