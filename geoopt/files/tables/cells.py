"""From a file's bytes to rows of text cells, each with its line number."""

import codecs
import csv
import functools
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from geoopt.errors import InputError
from geoopt.files import omf
from geoopt.files.account import Account
from geoopt.files.foreign import refuse_if_foreign
from geoopt.files.tables import layouts, sheets, workbook
from geoopt.files.tables.headers import HEADER_WITHIN, Recognise, Row, Sheet, below_header, find_header
from geoopt.files.tables.options import Files
from geoopt.sizes import MOST_TABLE_BYTES, refuse_above

_WORTH_KEEPING = range(1_000_000, 30_000_000)  # characters: slow to split, and yet not large to hold
_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig")]
_MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]


def read_bytes(path: Path, most: int = MOST_TABLE_BYTES) -> bytes:
    try:
        if not path.is_file():
            shown = re.sub(r"[\x00-\x1f]", lambda sign: repr(sign[0])[1:-1], str(path))
            hint = "; a backslash in double quotes starts an escape, so write / or use single quotes"
            raise InputError(
                f"{shown}: {'is not a file' if path.exists() else 'no such file'}"
                + (hint if shown != str(path) else "")
            )
        refuse_above(path.stat().st_size, most, f"bytes in {path}")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def decode(data: bytes, name: str, encoding: str | None = None, account: Account | None = None) -> str:
    """Text with plain line ends. Without a mark or a setting it is UTF-8, UTF-16, or else Windows-1252."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding)
    if marked is None and data[:200].count(0) > len(data[:200]) / 4:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    for codec in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            text = data.decode(codec)
        except UnicodeError:
            continue
        if "\0" in (text := text.rstrip("\x1a\0")):
            break
        if codec == "cp1252" and not marked:
            (account or Account(name)).warn(
                "it is not UTF-8, and was read as Windows-1252; files.encoding overrules this"
            )
        return re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "")
    raise InputError(f"{name}: is not readable as {marked or 'UTF-8 or Windows-1252'} text; set files.encoding")


def _split(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        yield line, cells
        line = reader.line_num + 1


def _filled(rows: Iterable[Row]) -> list[Row]:
    stripped = ((line, [cell.strip().strip("\u200b") for cell in cells]) for line, cells in rows)
    return [(line, cells) for line, cells in stripped if any(cells)]


@functools.lru_cache(maxsize=1)  # A large table of assays is read once for each metal.
def _kept_rows(text: str, delimiter: str) -> list[Row]:
    return _filled(_split(text, delimiter))


def _delimited(text: str, recognise: Recognise, name: str) -> Sheet:
    start = "\n".join(text.split("\n", 4 * HEADER_WITHIN)[: 4 * HEADER_WITHIN])
    try:
        found = {mark: find_header(_filled(_split(start, mark)), recognise)[0] for mark in ",;\t| "}
        if not found[" "].words_over_numbers and any(evidence.words_over_numbers for evidence in found.values()):
            del found[" "]  # Descriptions may hold words that are usual headings.
        delimiter = max(found, key=lambda mark: found[mark])
        rows = _kept_rows(text, delimiter) if len(text) in _WORTH_KEEPING else _filled(_split(text, delimiter))
        sheet = below_header(rows, recognise, name)._replace(delimiter=delimiter)
    except csv.Error as error:
        raise InputError(f"{name}: is not a table ({error}); look for a quotation mark that is never closed") from None
    if delimiter != " ":
        return sheet
    # "Au (g/t)" is one heading, even where spaces part the columns.
    return sheet._replace(headings=re.sub(r"\n(?=[(\[])", " ", "\n".join(sheet.headings)).split("\n"))


def _excel(data: bytes, wanted: sheets.Wanted, name: str, usual: str | None, account: Account) -> Sheet:
    pages, tables = workbook.pages(data), {}
    for title, page in pages.items():
        rows = _filled(page.rows.items())
        width = max((len(cells) for _, cells in rows), default=0)
        rows = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
        tables[title] = below_header(rows, wanted.recognise, name, typed=True) if rows else Sheet([], [])
    headers, hidden = {title: table.headings for title, table in tables.items()}, [t for t in pages if pages[t].hidden]
    account.sheet = title = sheets.choose(name, headers, hidden, wanted, usual, account)
    if not tables[title].headings:
        raise InputError(f"{name}: is empty")
    account.note(f'Sheet "{title}" was read.')
    return tables[title]._replace(texts=pages[title].texts)


def _parquet(data: bytes) -> Sheet:
    import pyarrow.parquet  # Late, since it is slow to import.

    table = pyarrow.parquet.read_table(io.BytesIO(data))
    rows = zip(*(map(workbook.as_text, column.to_pylist()) for column in table.columns), strict=True)
    return Sheet(table.column_names, _filled(enumerate(map(list, rows), 1)), True)


def frame_sheet(table: pd.DataFrame) -> Sheet:
    rows = zip(*(map(workbook.as_text, table[heading].tolist()) for heading in table), strict=True)
    return Sheet(list(table.columns), _filled(enumerate(map(list, rows), 1)), True)


def omf_table(data: bytes, path: Path, name: str | None, account: Account) -> pd.DataFrame:
    account.sheet, element = omf.element_named(data, path, name, is_surface=False)
    account.note(f'Element "{account.sheet}" was read. {element.remark}'.strip())
    return element.table


def text_sheet(text: str, recognise: Recognise, name: str) -> Sheet:
    return layouts.survey_template(text) or layouts.gslib(text) or _delimited(text, recognise, name)


def read_cells(path: Path, wanted: sheets.Wanted, files: Files, account: Account) -> Sheet:
    """The headings and the rows below them, whatever the file's format."""
    data, name = read_bytes(path), str(path)
    if data.startswith(omf.MAGIC):
        return frame_sheet(omf_table(data, path, wanted.sheet, account))
    refuse_if_foreign(path, data)
    if data.startswith((b"PK\x03\x04", b"PAR1")):
        try:
            return _parquet(data) if data.startswith(b"PAR1") else _excel(data, wanted, name, files.sheet, account)
        except InputError:
            raise
        except Exception as error:  # The two libraries raise many types for a damaged file.
            raise InputError(f"{name}: is damaged, or is neither .xlsx nor Parquet ({error})") from None
    return text_sheet(decode(data, name, files.encoding, account), wanted.recognise, name)


def visible_sheets(path: Path) -> list[str]:
    """The names of a workbook's sheets that are neither hidden nor empty, or of an OMF file's elements."""
    import openpyxl  # Late, since it is slow to import.

    if (data := read_bytes(path)).startswith(omf.MAGIC):
        return list(omf.elements(data, path))
    refuse_if_foreign(path, data)
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    except Exception as error:  # It raises many types for a damaged file.
        raise InputError(f"{path}: is damaged, or is no .xlsx file ({error})") from None
    return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible" and any(map(any, sheet.values))]
