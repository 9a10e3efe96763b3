"""Trackintel's sliding window, then its merge of consecutive stays at one place."""

import numpy as np

from spstay.detectors.base import Detector, Metres, Minutes
from spstay.detectors.parts.arrays import Floats, Ints, Stay, Stays, Track, micros, pack
from spstay.detectors.parts.compiled import kernel
from spstay.detectors.parts.geo import haversine, reach
from spstay.detectors.parts.linking import link
from spstay.detectors.parts.members import add, begin, centre, gather, spread_m

_PLACE_LINK_M = 100.0

Window = tuple[int, int, int]  # first row, last row, and the row that gives the departure


class Trackintel(Detector):
    name = "trackintel"

    radius_m: Metres = 50
    min_duration_min: Minutes = 5
    max_gap_min: Minutes = 25
    keep_last: bool = True
    keep_before_gap: bool = True
    merge: bool = True

    def find(self, track: Track) -> Stays:
        min_duration, max_gap = micros(self.min_duration_min), micros(self.max_gap_min)
        return _find(track, self.radius_m, min_duration, max_gap, self.keep_last, self.keep_before_gap, self.merge)


@kernel
def _find(
    track: Track, radius_m: float, min_duration: int, max_gap: int, keep_last: bool, keep_before_gap: bool, merge: bool
) -> Stays:
    time = track.time
    windows = _scan(track, reach(radius_m), min_duration, max_gap, keep_last, keep_before_gap)
    latitude, longitude = _centres(track, windows)
    joins_next = np.zeros(len(windows), np.bool_)
    if merge and len(windows) > 1:
        legs = _legs_before(track, windows, max_gap)
        if legs.any():  # The library merges nothing for an agent with no leg at all.
            place = link(latitude, longitude, _PLACE_LINK_M)
            for k in range(len(windows) - 1):
                soon = time[windows[k + 1][0]] - time[windows[k][2]] <= max_gap
                joins_next[k] = soon and place[k] == place[k + 1] and not legs[k + 1]

    stays = []
    chain = 0
    for k, (_, last, departure) in enumerate(windows):
        if not joins_next[k]:
            first = windows[chain][0]
            members = gather(track, first, last)
            lat, lon = latitude[k], longitude[k]
            radius = spread_m(members, lat, lon)
            stays.append(Stay(time[first], time[departure], lat, lon, radius, members.n, time[first], time[last]))
            chain = k + 1
    return pack(stays)


@kernel
def _scan(
    track: Track, limit: float, min_duration: int, max_gap: int, keep_last: bool, keep_before_gap: bool
) -> list[Window]:
    time, latitude, longitude, _ = track
    windows = []
    anchor, final = 0, len(time) - 1
    for row in range(1, len(time)):
        if time[row] - time[row - 1] > max_gap:
            if keep_before_gap and time[row - 1] - time[anchor] >= min_duration:
                windows.append((anchor, row - 1, row - 1))
            anchor = row
        elif haversine(latitude[anchor], longitude[anchor], latitude[row], longitude[row]) >= limit:
            if time[row] - time[anchor] >= min_duration:
                windows.append((anchor, row - 1, row))
            anchor = row
    if keep_last and final >= 0 and time[final] - time[anchor] >= min_duration:
        windows.append((anchor, final, final))
    return windows


@kernel
def _centres(track: Track, windows: list[Window]) -> tuple[Floats, Floats]:
    """Each window's mean of distinct positions. A hash table of rows finds the repeats, several times faster than a set."""
    _, latitude, longitude, _ = track
    longest = 1
    for first, last, _ in windows:
        longest = max(longest, last - first + 1)
    size = 1 << int(np.log2(longest) + 3)
    seen: Ints = np.full(size, -1)  # Rows before the window count as empty slots.
    centre_latitude, centre_longitude = np.empty(len(windows)), np.empty(len(windows))
    for k, (first, last, _) in enumerate(windows):
        members = begin(latitude[first], longitude[first])
        for row in range(first, last + 1):
            lat, lon = latitude[row], longitude[row]
            slot = ((int(lat * 1e13) * 0x2545F4914F6CDD1D + int(lon * 1e13) * 0x5851F42D4C957F2D) >> 32) & (size - 1)
            while seen[slot] >= first and (latitude[seen[slot]] != lat or longitude[seen[slot]] != lon):
                slot = (slot + 1) & (size - 1)
            if seen[slot] < first < row:
                members = add(members, lat, lon)
            seen[slot] = row
        centre_latitude[k], centre_longitude[k] = centre(members)
    return centre_latitude, centre_longitude


@kernel
def _legs_before(track: Track, windows: list[Window], max_gap: int) -> np.ndarray:
    """Whether the agent is seen moving before each window, and after the last."""
    time, latitude, longitude, _ = track
    legs = np.zeros(len(windows) + 1, np.bool_)
    for k in range(len(legs)):
        start = windows[k - 1][1] + 1 if k > 0 else 0
        stop = windows[k][0] if k < len(windows) else len(time)
        for row in range(start + 1, stop):
            moved = latitude[row] != latitude[row - 1] or longitude[row] != longitude[row - 1]
            legs[k] |= moved and time[row] - time[row - 1] <= max_gap
    return legs
