"""The file formats, by how a file's name ends."""

from importlib import import_module

from spstay.io.files import File
from spstay.io.formats.base import Format

# Named rather than imported: a run loads only the parser that it needs.
_FORMATS = {
    "parquet.Parquet": ("parquet", "geoparquet", "pq", "parq"),
    "delimited.Delimited": ("csv", "tsv", "tab", "txt"),
}


def extension(name: str) -> str:
    bare = name.lower().removesuffix(".gz").removesuffix(".bz2").removesuffix(".zst")
    return bare.rpartition("/")[2].partition(".")[2].rpartition(".")[2]


def format_name(file: File) -> str | None:
    return next((name for name, endings in _FORMATS.items() if extension(file.name) in endings), None)


def open_format(file: File, encoding: str | None = None) -> Format:
    name = format_name(file)
    if name is None:
        with file.open() as stream:
            name = "parquet.Parquet" if stream.read(4) == b"PAR1" else "delimited.Delimited"
    module, _, kind = name.partition(".")
    opened: Format = getattr(import_module(f"{__name__}.{module}"), kind)(file, encoding)
    return opened
