"""SSPE: a window around the running mean that steps over outliers when the track comes straight back."""

from spstay.detectors.base import Count, Detector, Metres, Minutes
from spstay.detectors.parts.arrays import Stays, Track, micros, pack
from spstay.detectors.parts.compiled import kernel
from spstay.detectors.parts.geo import haversine, reach
from spstay.detectors.parts.members import add, begin, centre, stay_of


class Sspe(Detector):
    name = "sspe"

    radius_m: Metres = 100
    min_duration_min: Minutes = 6
    max_gap_min: Minutes = 480
    lookahead: Count = 1

    def find(self, track: Track) -> Stays:
        return _scan(track, reach(self.radius_m), micros(self.min_duration_min), micros(self.max_gap_min), self.lookahead)


@kernel
def _scan(track: Track, limit: float, min_duration: int, max_gap: int, lookahead: int) -> Stays:
    time, latitude, longitude, _ = track
    n = len(time)
    stays = []
    first = 0
    while first < n:
        members, last = begin(latitude[first], longitude[first]), first
        for row in range(first + 1, n):
            if time[row] - time[row - 1] > max_gap:
                break
            lat, lon = centre(members)
            if haversine(lat, lon, latitude[row], longitude[row]) <= limit:
                members, last = add(members, latitude[row], longitude[row]), row
                continue
            for ahead in range(row + 1, min(row + lookahead + 1, n)):
                in_time = time[ahead] - time[row - 1] <= max_gap
                if in_time and haversine(lat, lon, latitude[ahead], longitude[ahead]) <= limit:
                    break
            else:
                break
        if time[last] - time[first] >= min_duration:
            stays.append(stay_of(members, time[first], time[last]))
            first = last
        first += 1
    return pack(stays)
