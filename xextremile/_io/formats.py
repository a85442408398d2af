"""What a file's first bytes say of it: that it is no NetCDF, or that it was cut short."""

import math
from pathlib import Path
from typing import BinaryIO

_OTHERS = {
    b"PK\x03\x04": "a zip archive. Unpack it, and give the NetCDF files inside",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"GRIB": "a GRIB file. Convert it: xarray.open_dataset(path, engine='cfgrib').to_netcdf(...)",
}
_TABLE = (
    "text, such as a CSV table. Read it with pandas.read_csv, and make curves of it with "
    "xextremile.from_table or DataFrame.to_xarray"
)
_CLASSIC = b"CDF\x01", b"CDF\x02", b"CDF\x05"
_TYPE_SIZES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


class _Header:
    """Reads a NetCDF-3 header, as the NetCDF Classic Format Specification lays it out."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, version = file, file.read(4)[3]
        self.count_size, self.offset_size = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def number(self, size: int | None = None) -> int:
        size = size or self.count_size
        if len(data := self.file.read(size)) < size:
            raise EOFError
        return int.from_bytes(data, "big", signed=False)

    def skip(self, size: int) -> None:
        self.file.seek(size + -size % 4, 1)

    def entries(self) -> range:
        self.number(4)  # The list's tag.
        return range(self.number())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip(self.number())
            self.skip(_TYPE_SIZES[self.number(4)] * self.number())

    def promised_size(self) -> int:
        n_records, lengths, fixed, records = self.number(), [], [0], []
        for _ in self.entries():
            self.skip(self.number())
            lengths.append(self.number())
        self.skip_attributes()
        for _ in self.entries():
            self.skip(self.number())
            shape = [lengths[self.number()] for _ in range(self.number())]
            self.skip_attributes()
            size = _TYPE_SIZES[self.number(4)] * math.prod(filter(None, shape))
            self.number()  # The size again, but padded, and wrong from 4 GB on.
            end = self.number(self.offset_size) + size
            if 0 in shape:
                records.append((end, size))
            else:
                fixed.append(end)
        is_streamed = n_records == 256**self.count_size - 1  # Its length then gives their number.
        if not records or not n_records or is_streamed:
            return max(fixed)
        stride = records[0][1] if len(records) == 1 else sum(s + -s % 4 for _, s in records)
        return max(*fixed, max(end for end, _ in records) + (n_records - 1) * stride)


def check(path: Path) -> None:
    """netCDF reads the lost end of a NetCDF-3 file as zeros, and names no other format."""
    with path.open("rb") as file:
        start = file.read(512)
        for magic, what in _OTHERS.items():
            if start.startswith(magic):
                raise ValueError(f"it is {what}")
        if start.startswith(_CLASSIC):
            file.seek(0)
            try:
                promised = _Header(file).promised_size()
            except (EOFError, LookupError) as error:
                raise ValueError("its header is cut short or damaged") from error
            if (size := path.stat().st_size) < promised:
                raise ValueError(f"it is cut short, at {size:,} of {promised:,} bytes")
        elif b"\n" in start and b"\0" not in start and any(c in start for c in b",;\t"):
            raise ValueError(f"it is {_TABLE}")
