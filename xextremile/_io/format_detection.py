"""A file's first bytes show whether it is in another format than NetCDF, or was cut short."""

import math
import warnings
from pathlib import Path
from typing import BinaryIO

import pandas as pd

_OTHERS = {
    b"PK\x03\x04": "a zip archive. Unpack it, and give the NetCDF files inside",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"GRIB": "a GRIB file. Convert it: xarray.open_dataset(path, engine='cfgrib').to_netcdf(...)",
}
_ROWS_TO_INSPECT = 1_000_000  # Enough to meet a second station, and read in about a second.
_CLASSIC = b"CDF\x01", b"CDF\x02", b"CDF\x05"
_TYPE_SIZES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


class _Header:
    """This class reads a NetCDF-3 header, as the NetCDF Classic Format Specification has it."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        version = file.read(4)[3]
        self.count_size = 8 if version == 5 else 4
        self.offset_size = 4 if version == 1 else 8

    def number(self, size: int | None = None) -> int:
        """Read an unsigned number, by default of the size of a count."""
        size = size or self.count_size
        data = self.file.read(size)
        if len(data) < size:
            raise EOFError
        return int.from_bytes(data, "big", signed=False)

    def skip(self, size: int) -> None:
        """Skip so many bytes, and their padding to a multiple of four."""
        self.file.seek(size + -size % 4, 1)

    def entries(self) -> range:
        """Read the start of a list, and return a range over its entries."""
        self.number(4)  # The list's tag.
        return range(self.number())

    def skip_attributes(self) -> None:
        """Skip a list of attributes."""
        for _ in self.entries():
            self.skip(self.number())
            self.skip(_TYPE_SIZES[self.number(4)] * self.number())

    def promised_size(self) -> int:
        """Work out how many bytes the file must have to hold all its variables."""
        n_records = self.number()
        lengths = []
        fixed = [0]
        records = []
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


def _holds_dates(column: pd.Series) -> bool:
    """Tell whether a column of a table is text that pandas reads as dates."""
    if column.dtype.kind in "biuf" or not column.astype(str).str.match(r"\d{4}-\d").all():
        return False
    return bool(pd.to_datetime(column, errors="coerce").notna().all())


def _find_key_columns(table: pd.DataFrame, dates: list[str]) -> list[str]:
    """Find the columns that tell the rows apart, such as the date and the station."""
    keys: list[str] = []
    for name in dict.fromkeys([*dates, *table.select_dtypes(exclude="float")]):
        if not keys or len(table.drop_duplicates([*keys, name])) > len(table.drop_duplicates(keys)):
            keys.append(name)
    return keys


def _advise_on_table(path: Path, start: bytes) -> str:
    """Write the line of Python that converts this table to NetCDF, with its own column names."""
    header = start.splitlines()[0].decode(errors="replace")
    separator = max(",;\t", key=header.count)
    try:
        with warnings.catch_warnings(action="ignore"):
            table = pd.read_csv(path, sep=separator, nrows=_ROWS_TO_INSPECT)
            dates = [name for name in table if _holds_dates(table[name])][:1]
    except ValueError:
        return "pandas.read_csv cannot read it as it is. Convert it to NetCDF first"
    target = path.with_suffix(".nc")
    while target.exists():
        target = target.with_stem(f"{target.stem}_new")
    code = f"pandas.read_csv({str(path)!r}, sep={separator!r}, parse_dates={dates})"
    keys = _find_key_columns(table, dates)
    if keys and not table.duplicated(keys).any():
        code += f".set_index({keys})"
    code += f".to_xarray().to_netcdf({str(target)!r})"
    return f"Convert it in Python, and give the new file: `import pandas; {code}`"


def check(path: Path) -> None:
    """Refuse a file of another format, or a NetCDF-3 file that was cut short.

    netCDF would read its lost end as zeros.
    """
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
            size = path.stat().st_size
            if size < promised:
                raise ValueError(f"it is cut short, at {size:,} of {promised:,} bytes")
        elif b"\n" in start and b"\0" not in start and any(c in start for c in b",;\t"):
            raise ValueError(
                f"it is text, such as a CSV table. {_advise_on_table(path, start)}. For a table "
                "of visits, see xextremile.from_table"
            )
