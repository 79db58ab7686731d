"""Crossings and visits from a camera's tracks, as they happen."""

from collections import deque
from collections.abc import Iterable
from copy import deepcopy

import numpy as np

from fgbg.analytics.lines import Crossing
from fgbg.analytics.markings import CounterOutput, Markings, TrackCounters
from fgbg.analytics.motion import Motion
from fgbg.analytics.options import AnalyzerOptions
from fgbg.analytics.reliability import DoubtTally
from fgbg.analytics.speed import with_speed
from fgbg.tracking.affinity import Tracklet, part_costs
from fgbg.tracking.observation import Observation, to_rows

# The number of latest observations that are kept for each live track.
MAX_HISTORY = 250


class LiveCounters:
    """The counters of every line and zone, for the tracks that are in view."""

    def __init__(self, markings: Markings, options: AnalyzerOptions) -> None:
        self._markings, self._options = markings, options
        self._counters: dict[int, TrackCounters] = {}
        self._histories: dict[int, deque[Observation]] = {}
        self._recent: deque[tuple[Crossing, deque[Observation]]] = deque()
        """The latest crossings, with their tracks' histories."""
        self.doubts = DoubtTally(markings, options.view)

    def update(self, motion: Motion, numbers: dict[int, int]) -> list[CounterOutput]:
        """Return the counts that a frame confirms. `numbers` holds the tracks that count, by id."""
        for id, observation in motion.seen.items():
            self._histories.setdefault(id, deque(maxlen=MAX_HISTORY)).append(observation)
        counts: list[CounterOutput] = []
        for id, number in numbers.items():
            if not (history := self._histories.get(id)):
                continue
            new = [motion.seen[id]] if id in motion.seen else []
            if id not in self._counters:
                self._counters[id], new = TrackCounters(self._markings, number), list(history)
            outputs = self._counters[id].update(self._markings.ground.positions(to_rows(new)))
            if id in motion.ended:
                outputs += self._counters.pop(id).finish()
                self.doubts.add(to_rows(history), history[0].age == 1, not motion.ends_tracks)
            kept = (each for each in outputs if not self._is_repeated_crossing(each, history))
            counts += (self._add_speed_to_crossing(each, history) for each in kept)
        for id in motion.ended:
            self._histories.pop(id, None)
        return counts

    def unfinished(self) -> list[CounterOutput]:
        """Return the counts that would follow if every track ended now, such as open visits."""
        # Finish copies of the counters, so that the originals can continue. The copies share the
        # lines and zones.
        markings = *self._markings.lines, *self._markings.zones
        copies = deepcopy(self._counters, {id(marking): marking for marking in markings})
        return [
            self._add_speed_to_crossing(count, self._histories.get(id, ()))
            for id, counters in copies.items()
            for count in counters.finish()
        ]

    def _add_speed_to_crossing(
        self, output: CounterOutput, history: Iterable[Observation]
    ) -> CounterOutput:
        if not isinstance(output, Crossing):
            return output
        ground, rows = self._markings.ground, to_rows(history)
        return with_speed(output, rows, ground, self._options, is_smoothed=False)

    def _is_repeated_crossing(self, output: CounterOutput, history: deque[Observation]) -> bool:
        """Record a crossing, and return whether another part of its object has just made it."""
        if not isinstance(output, Crossing) or self._options.objects:
            return False
        settings = self._options.tracker
        while self._recent and output.time - self._recent[0][0].time > settings.max_gap_seconds:
            self._recent.popleft()
        rows = to_rows(history)
        is_repeated = any(
            self._are_one_object(rows, to_rows(other))
            for earlier, other in self._recent
            if other is not history
            and (earlier.line, earlier.direction) == (output.line, output.direction)
        )
        self._recent.append((output, history))
        return is_repeated

    def _are_one_object(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Return whether two tracks' rows are likely to be parts of one object."""
        settings = self._options.tracker
        earlier, later = sorted((first, second), key=lambda rows: rows["frame"][0])
        tracklets = [
            Tracklet.of(rows, None, self._options.view, settings) for rows in (earlier, later)
        ]
        return min(part_costs(tracklets[0], tracklets[1], settings)) < settings.link_variances
