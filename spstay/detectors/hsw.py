"""HSW: a window anchored on its first fix, which tolerates a few fixes outside its radius."""

import numpy as np

from spstay.detectors.base import Count, Detector, Metres, Minutes
from spstay.detectors.parts.arrays import Floats, Stays, Track, micros, pack
from spstay.detectors.parts.compiled import kernel
from spstay.detectors.parts.geo import haversine, reach
from spstay.detectors.parts.members import stay_over


class Hsw(Detector):
    name = "hsw"

    radius_m: Metres = 100
    min_duration_min: Minutes = 10
    tolerated_fixes: Count = 0
    keep_last: bool = True

    def find(self, track: Track) -> Stays:
        radii_m = np.array([self.radius_m])
        return scan_anchors(track, radii_m, micros(self.min_duration_min), self.tolerated_fixes, self.keep_last)


@kernel
def scan_anchors(track: Track, radii_m: Floats, min_duration: int, tolerated: int, keep_last: bool) -> Stays:
    """`radii_m` holds one radius for each anchor, or a single one for all."""
    time, latitude, longitude, _ = track
    n = len(time)
    stays = []
    anchor = row = 0
    while row < n:
        limit = reach(radii_m[min(anchor, len(radii_m) - 1)])
        outside = 0
        row = anchor + 1
        while row < n:
            if haversine(latitude[anchor], longitude[anchor], latitude[row], longitude[row]) > limit:
                outside += 1
                if outside > tolerated:
                    break
            row += 1
        if time[row - 1] - time[anchor] >= min_duration and (row < n or keep_last):
            stays.append(stay_over(track, anchor, row - 1))
            anchor = row
        else:
            anchor += 1
    return pack(stays)
