"""Crossings and visits from a camera's tracks, as they happen."""

from collections import deque
from copy import deepcopy

from fgbg.analytics.markings import CounterOutput, Markings, TrackCounters
from fgbg.analytics.motion import Motion
from fgbg.tracking.observation import Observation, to_rows

# A track that does not count yet keeps this many of its latest observations.
MAX_HELD_OBSERVATIONS = 250


class LiveCounters:
    """The counters of every line and zone, for the tracks that are in view."""

    def __init__(self, markings: Markings) -> None:
        self._markings = markings
        self._counters: dict[int, TrackCounters] = {}
        self._held: dict[int, deque[Observation]] = {}

    def update(self, motion: Motion, numbers: dict[int, int]) -> list[CounterOutput]:
        """Return the counts that a frame confirms. `numbers` holds the tracks that count, by id."""
        for id, observation in motion.seen.items():
            self._held.setdefault(id, deque(maxlen=MAX_HELD_OBSERVATIONS)).append(observation)
        counts: list[CounterOutput] = []
        for id, number in numbers.items():
            if held := self._held.pop(id, None):
                if id not in self._counters:
                    self._counters[id] = TrackCounters(self._markings, number)
                counts += self._counters[id].update(self._markings.ground.positions(to_rows(held)))
        for id in motion.ended:
            self._held.pop(id, None)
            if counters := self._counters.pop(id, None):
                counts += counters.finish()
        return counts

    def unfinished(self) -> list[CounterOutput]:
        """Return the counts that would follow if every track ended now, such as open visits."""
        # The counters are copied so that they can go on. Their lines and zones are shared.
        shared = {
            id(marking): marking for marking in (*self._markings.lines, *self._markings.zones)
        }
        copies = deepcopy(self._counters, shared)
        return [count for counters in copies.values() for count in counters.finish()]
