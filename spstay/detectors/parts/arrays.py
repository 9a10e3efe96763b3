"""What goes into a kernel and what comes out."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spstay.detectors.parts.compiled import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Stays = NDArray[Any]

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
NO_TIME = int(np.iinfo(np.int64).min)  # NumPy's NaT
UNSETTLED = int(np.iinfo(np.int64).max)


class Track(NamedTuple):
    """One agent's fixes. Times are epoch microseconds and strictly increase."""

    time: Ints
    latitude: Floats
    longitude: Floats
    accuracy_m: Floats  # Empty if the data has none; NaN where one fix has none.

    @classmethod
    def of(cls, time: Ints, latitude: Floats, longitude: Floats, accuracy_m: Floats | None = None) -> "Track":
        """A track of read-only views: several methods share it, and numba compiles once per kind of array."""
        return cls(
            _frozen(time, np.int64),
            _frozen(latitude, np.float64),
            _frozen(longitude, np.float64),
            _frozen(np.empty(0) if accuracy_m is None else accuracy_m, np.float64),
        )

    def cut(self, start: int, stop: int) -> "Track":
        time, latitude, longitude, accuracy_m = self
        return Track(time[start:stop], latitude[start:stop], longitude[start:stop], accuracy_m[start:stop])

    def take(self, rows: Ints | Flags) -> "Track":
        time, latitude, longitude, accuracy_m = self
        return Track.of(time[rows], latitude[rows], longitude[rows], accuracy_m[rows] if len(accuracy_m) else None)


def _frozen(values: NDArray[Any], dtype: type) -> NDArray[Any]:
    view: NDArray[Any] = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


class Stay(NamedTuple):
    start_time: int
    end_time: int
    latitude: float
    longitude: float
    radius_m: float
    n_fixes: int
    first_fix_time: int
    last_fix_time: int
    confidence: float
    # What a later run needs to know. A scan that takes up after this stay reads no fix before `needs_from`, and no
    # change to the fixes after `settled_at` can alter this stay or an earlier one.
    needs_from: int
    settled_at: int


STAY = np.dtype([(name, "i8" if kind is int else "f8") for name, kind in Stay.__annotations__.items()])


@kernel
def pack(stays: list[Stay]) -> Stays:
    """The record array that a kernel returns."""
    packed = np.empty(len(stays), STAY)
    for k, stay in enumerate(stays):
        row = packed[k]
        row.start_time, row.end_time = stay.start_time, stay.end_time
        row.latitude, row.longitude, row.radius_m = stay.latitude, stay.longitude, stay.radius_m
        row.n_fixes, row.first_fix_time, row.last_fix_time = stay.n_fixes, stay.first_fix_time, stay.last_fix_time
        row.confidence, row.needs_from, row.settled_at = stay.confidence, stay.needs_from, stay.settled_at
    return packed


def micros(minutes: float) -> int:
    return round(minutes * MINUTE)
