"""Which runs of `setulb` are alive. A caller never says that it has abandoned one, but it reuses the array `wa`."""

import bisect
from typing import Generic, NamedTuple, TypeVar

Run = TypeVar("Run")
# A caller may also copy the arrays of several runs in and out of one place. So runs whose `wa` has been reused are
# kept, up to this many, and this many bytes of `wa`.
MOST_DISPLACED, DISPLACED_BYTES = 64, 2**24


class Place(NamedTuple):
    begin: int
    end: int
    key: int


class Workspaces(Generic[Run]):
    """The `places` do not overlap. So these runs take memory in proportion to what the caller holds itself."""

    def __init__(self) -> None:
        self.runs: dict[int, tuple[Run, Place]] = {}
        self.places: list[Place] = []
        self.displaced: dict[int, int] = {}  # their bytes, the oldest first

    def find(self, key: int) -> Run | None:
        return self.runs[key][0] if key in self.runs else None

    def put(self, run: Run, place: Place) -> None:
        if self.runs.get(place.key) == (run, place) and place.key not in self.displaced:
            return
        self.remove(place.key)
        last = first = bisect.bisect_left(self.places, (place.end,))
        while first > 0 and self.places[first - 1].end > place.begin:
            first -= 1
        self.displaced |= {other.key: other.end - other.begin for other in self.places[first:last]}
        self.places[first:last], self.runs[place.key] = [place], (run, place)
        while len(self.displaced) > MOST_DISPLACED or sum(self.displaced.values()) > DISPLACED_BYTES:
            self.remove(next(iter(self.displaced)))

    def remove(self, key: int) -> None:
        if (found := self.runs.pop(key, None)) is not None and self.displaced.pop(key, None) is None:
            del self.places[bisect.bisect_left(self.places, found[1])]
