"""ASW: HSW with a radius that widens where the fixes around the anchor are scattered."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from spstay.detectors.base import Count, Detector, Metres, Minutes
from spstay.detectors.hsw import scan_anchors
from spstay.detectors.parts.arrays import Floats, Stays, Track, micros
from spstay.detectors.parts.compiled import kernel
from spstay.detectors.parts.geo import cos_latitude, wrap

# The paper's own scales, not those of its haversine.
_METRES_NORTH = 110_540.0
_METRES_EAST = 111_320.0


class Asw(Detector):
    name = "asw"

    radius_m: Metres = 100
    min_duration_min: Minutes = 5
    alpha: Annotated[float, Field(ge=0)] = 0.5
    window_fixes: Count = 10
    keep_last: bool = True

    def find(self, track: Track) -> Stays:
        radii_m = _radii(track, self.radius_m, self.alpha, self.window_fixes)
        return scan_anchors(track, radii_m, micros(self.min_duration_min), 0, self.keep_last)


@kernel
def _radii(track: Track, least_m: float, alpha: float, half: int) -> Floats:
    _, latitude, longitude, _ = track
    n = len(latitude)
    metres_east = _METRES_EAST * cos_latitude(latitude.mean())
    radii = np.empty(n)
    # Sliding sums start afresh, from a nearby origin, every few windows: rounding cannot then build up.
    block = 8 * (2 * half + 1)
    for origin in range(0, n, block):
        north = east = squares = 0.0
        low = high = max(origin - half, 0)
        for row in range(origin, min(origin + block, n)):
            while high < min(row + half + 1, n) or low < row - half:
                if low < row - half:
                    moved, sign, low = low, -1.0, low + 1
                else:
                    moved, sign, high = high, 1.0, high + 1
                y = (latitude[moved] - latitude[origin]) * _METRES_NORTH
                x = wrap(longitude[moved] - longitude[origin]) * metres_east
                north, east, squares = north + sign * y, east + sign * x, squares + sign * (x * x + y * y)
            share = 1 / (high - low)
            variance = (squares - (north * north + east * east) * share) * share
            radii[row] = max(least_m, alpha * math.sqrt(max(variance, 0.0)))
    return radii
