"""The centroid sliding window: fixes join while they are near the mean of those before them."""

import math
from typing import NamedTuple

import numpy as np

from spstay.detectors.base import Detector, Metres, Minutes
from spstay.detectors.parts.arrays import Floats, Stays, Track, micros, pack
from spstay.detectors.parts.compiled import kernel
from spstay.detectors.parts.geo import METRES_PER_DEGREE, cos_latitude, haversine, reach, wrap
from spstay.detectors.parts.members import add, begin, centre, stay_of, stay_over


class Centroid(Detector):
    name = "centroid"

    radius_m: Metres = 75
    min_duration_min: Minutes = 5
    keep_last: bool = True

    def find(self, track: Track) -> Stays:
        return _scan(track, self.radius_m, micros(self.min_duration_min), self.keep_last)


@kernel
def _scan(track: Track, radius_m: float, min_duration: int, keep_last: bool) -> Stays:
    time, latitude, longitude, _ = track
    n, limit = len(time), reach(radius_m)
    stays = []
    first = 0
    while first < n:
        members, last, left = begin(latitude[first], longitude[first]), first, False
        while last + 1 < n and not left:
            last += 1
            lat, lon = centre(members)
            left = haversine(lat, lon, latitude[last], longitude[last]) > limit
            members = add(members, latitude[last], longitude[last])  # The paper counts the outside fix too.
        if not left and not keep_last:
            break
        if time[last] - time[first] > min_duration:
            stays.append(stay_of(members, time[first], time[last]))
            first = last
        first += 1

    if first < n:
        # The paper tries every later start of the unfinished stay, which fix by fix would be quadratic.
        tail = _index_tail(latitude[first:], longitude[first:])
        start = first + 1
        while start < n:
            last = first + _first_outside(tail, start - first, radius_m)
            if last < n and time[last] - time[start] > min_duration:
                stays.append(stay_over(track, start, last))
                start = last
            start += 1
    return pack(stays)


class Tail(NamedTuple):
    """The fixes of an unfinished stay, with a circle around every aligned block of 2, 4, 8... of them."""

    latitude: Floats
    longitude: Floats
    north: Floats  # Running totals of the offsets from the first fix.
    east: Floats
    east_scale: float  # The largest on the tail, so that flat distances are never too short.
    circles: Floats  # Radii in degrees. The block of 2k rows from row r has its entry at r + k.


@kernel
def _index_tail(latitude: Floats, longitude: Floats) -> Tail:
    n = len(latitude)
    north, east = np.zeros(n + 1), np.zeros(n + 1)
    for row in range(n):
        north[row + 1] = north[row] + (latitude[row] - latitude[0])
        east[row + 1] = east[row] + wrap(longitude[row] - longitude[0])
    east_scale = cos_latitude(max(latitude.min(), -latitude.max(), 0.0))
    tail = Tail(latitude, longitude, north, east, east_scale, np.zeros(n))
    size = 2
    while size <= n:
        for start in range(0, n - size + 1, size):
            for row in range(start, start + size):
                apart = _between_means(tail, start, start + size, row, row + 1)
                tail.circles[start + size // 2] = max(tail.circles[start + size // 2], apart)
        size *= 2
    return tail


@kernel
def _mean(tail: Tail, start: int, stop: int) -> tuple[float, float]:
    return (tail.north[stop] - tail.north[start]) / (stop - start), (tail.east[stop] - tail.east[start]) / (stop - start)


@kernel
def _between_means(tail: Tail, start: int, stop: int, other_start: int, other_stop: int) -> float:
    north, east = _mean(tail, start, stop)
    other_north, other_east = _mean(tail, other_start, other_stop)
    return math.sqrt((north - other_north) ** 2 + ((east - other_east) * tail.east_scale) ** 2)


@kernel
def _first_outside(tail: Tail, start: int, radius_m: float) -> int:
    """The first row beyond the radius from the mean of the rows since `start`, skipping blocks that cannot hold it."""
    n, limit = len(tail.latitude), reach(radius_m)
    row = start + 1
    while row < n:
        size = row & -row
        while size > 1:
            if row + size <= n:
                farthest = _between_means(tail, start, row, row, row + size) + tail.circles[row + size // 2]
                pull = farthest * size / (row - start + size)  # The most that the block can move the mean.
                if (farthest + pull) * METRES_PER_DEGREE < radius_m:
                    break
            size //= 2
        if size == 1:
            north, east = _mean(tail, start, row)
            lat, lon = tail.latitude[0] + north, wrap(tail.longitude[0] + east)
            if haversine(lat, lon, tail.latitude[row], tail.longitude[row]) > limit:
                return row
        row += size
    return n
