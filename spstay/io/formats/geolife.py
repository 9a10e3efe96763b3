"""GeoLife's Data/<user>/Trajectory/*.plt."""

from spstay.io.formats.delimited import Delimited, Header

_NAMES = ["latitude", "longitude", "zero", "altitude_ft", "serial_days", "date", "time"]
_HEADER_LINES = 6


class Geolife(Delimited):
    timezone = "UTC"

    @property
    def header(self) -> Header:
        return Header(",", _HEADER_LINES - 1, ",".join(_NAMES), _NAMES)

    @property
    def only_agent(self) -> str:
        *_, user, folder, _name = ["", "", *self.file.path.split("/")]
        return user if folder.lower() == "trajectory" else super().only_agent
