"""Trackintel without the stays that begin with an outage, which are mostly its artefacts."""

import numpy as np

from spstay.detectors.parts.arrays import MINUTE, Flags, Ints, Stays, Track
from spstay.detectors.parts.compiled import kernel
from spstay.detectors.trackintel import Trackintel

_OPENING = MINUTE
_OUTAGE = 5 * MINUTE


class TrackintelFiltered(Trackintel):
    name = "trackintel_filtered"

    def find(self, track: Track) -> Stays:
        stays = super().find(track)
        return stays[~_opens_with_outage(track.time, stays["start_time"].copy())]


@kernel
def _opens_with_outage(time: Ints, arrivals: Ints) -> Flags:
    found = np.zeros(len(arrivals), np.bool_)
    for k, arrival in enumerate(arrivals):
        row = np.searchsorted(time, arrival)
        while row + 1 < len(time) and time[row] <= arrival + _OPENING:
            found[k] |= time[row + 1] - time[row] >= _OUTAGE
            row += 1
    return found
