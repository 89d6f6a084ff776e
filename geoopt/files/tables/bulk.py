"""The quick way through large tables of plain numbers, such as block models.

It reads columns straight into arrays. Anything irregular makes it give up, and the cell-by-cell reader then
finds the row and says what is wrong.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.errors import InputError
from geoopt.files import omf
from geoopt.files.account import Account
from geoopt.files.tables.cells import frame_sheet, omf_table, read_bytes, text_sheet
from geoopt.files.tables.headers import Sheet
from geoopt.files.tables.options import Files
from geoopt.files.tables.sheets import Wanted
from geoopt.sizes import MOST_BLOCK_GRADES, MOST_BULK_BYTES, refuse_above

ABSENT = ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "?", ".")
"""What stands for no value, in any case."""

LARGE_BYTES = 1_000_000
_PARQUET, _FIRST_ROWS = b"PAR1", 10_000
_DOUBLE_UP_TO = 50_000_000  # Beyond so many values, grades are held in single precision, which is ample.


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def single_precision(path: Path) -> set[str]:
    """The headings under which a Parquet file holds numbers of only seven digits."""
    if _signature(path) != _PARQUET:
        return set()
    import pyarrow.parquet  # Late, since it is slow to import.

    return {field.name for field in pyarrow.parquet.read_schema(path) if str(field.type) in ("float", "halffloat")}


def peek(path: Path, wanted: Wanted, files: Files, account: Account) -> Sheet | None:
    """The headings and the first rows of a large file of a kind that can be read in bulk."""
    try:
        if not path.is_file() or path.stat().st_size <= LARGE_BYTES:
            return None
        refuse_above(path.stat().st_size, MOST_BULK_BYTES, f"bytes in {path}")
        if _signature(path) == omf.MAGIC:
            table = omf_table(read_bytes(path, MOST_BULK_BYTES), path, wanted.sheet, account)
            return frame_sheet(table[:_FIRST_ROWS])._replace(frame=table)
        if _signature(path) == _PARQUET:
            import pyarrow.parquet  # Late, since it is slow to import.

            file = pyarrow.parquet.ParquetFile(path)
            first = next(file.iter_batches(min(_FIRST_ROWS, 10 * _FIRST_ROWS // len(file.schema_arrow) + 1)))
            return frame_sheet(first.to_pandas(ignore_metadata=True))
        with path.open("rb") as file:
            start = file.read(LARGE_BYTES).rpartition(b"\n")[0].decode("utf-8-sig")
    except InputError:
        raise
    except (OSError, ValueError):
        return None
    if files.decimal == "," or files.encoding or "\0" in start or not start.strip():
        return None
    return text_sheet(start.replace("\r\n", "\n"), wanted.recognise, str(path))


def _parquet(path: Path, places: Sequence[int], precise: int) -> list[Floats]:
    import pyarrow.parquet  # Late, since it is slow to import.

    file = pyarrow.parquet.ParquetFile(path)
    names, count = file.schema_arrow.names, file.metadata.num_rows * (len(places) - precise)
    refuse_above(count, MOST_BLOCK_GRADES, f"grades in {path}")
    kinds = ["float64" if n < precise or count <= _DOUBLE_UP_TO else "float32" for n in range(len(places))]
    return [
        np.array(file.read([names[at]]).column(0).cast("float64", safe=False).to_numpy(), dtype=kind)
        for at, kind in zip(places, kinds, strict=True)
    ]


def _delimited(path: Path, sheet: Sheet, places: Sequence[int], first_line: int, kind: str) -> list[Any]:
    from pyarrow import csv  # Late, since it is slow to import.

    names = [str(at) for at in range(len(sheet.headings))]
    wanted = {names[at]: kind for at in places}
    blanks = [spelling for word in ABSENT for spelling in (word, word.upper(), word.title())] + ["NaN"]
    table = csv.read_csv(
        path,
        csv.ReadOptions(column_names=names, skip_rows=first_line - 1),
        csv.ParseOptions(delimiter=sheet.delimiter),
        csv.ConvertOptions(column_types=wanted, include_columns=list(wanted), null_values=blanks),
    )
    return [np.array(table[name].to_numpy()) for name in wanted]


def _text(path: Path, sheet: Sheet, places: Sequence[int], first_line: int) -> list[Floats]:
    if sheet.delimiter != " ":
        return _delimited(path, sheet, places, first_line, "float64")
    values = np.loadtxt(path, skiprows=first_line - 1, ndmin=2, encoding="utf-8")
    if values.shape[1] != len(sheet.headings):
        raise ValueError("the rows do not fit the header")
    return [values[:, at] for at in places]


def labels(path: Path, sheet: Sheet, place: int, first_line: int) -> Any:
    """One column of words or codes, of a table whose ``numbers`` could be read."""
    if sheet.frame is not None:
        return sheet.frame.iloc[:, place].to_numpy()
    if not sheet.delimiter:
        return pd.read_parquet(path, columns=[sheet.headings[place]]).iloc[:, 0].to_numpy()
    if sheet.delimiter == " ":
        return np.loadtxt(path, skiprows=first_line - 1, usecols=place, ndmin=1, encoding="utf-8")
    return _delimited(path, sheet, [place], first_line, "string")[0]


def numbers(path: Path, sheet: Sheet, places: Sequence[int], first_line: int, precise: int) -> list[Floats] | None:
    """The columns at these places, of which the first ``precise`` are never rounded; None if any cell is irregular."""
    try:
        if sheet.frame is not None:
            return [np.array(sheet.frame.iloc[:, at], dtype=float) for at in places]
        return _text(path, sheet, places, first_line) if sheet.delimiter else _parquet(path, places, precise)
    except InputError:
        raise
    except (ValueError, OSError, NotImplementedError):
        return None
