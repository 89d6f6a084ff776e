"""From a file's bytes to rows of text cells, each with its line number."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from geoopt.errors import InputError
from geoopt.files.account import Account
from geoopt.files.tables import sheets, workbook
from geoopt.files.tables.options import Files
from geoopt.sizes import MOST_TABLE_BYTES, refuse_above

Row = tuple[int, list[str]]
Recognise = Callable[[list[str]], int]
"""How many of the wanted columns a row would name, were it the header."""

_HEADER_WITHIN = 50
_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig")]
_MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]


class Sheet(NamedTuple):
    """``typed`` says that numbers were stored as numbers, so that their decimal mark is a point."""

    headings: list[str]
    rows: list[Row]
    typed: bool = False
    title: str = ""
    delimiter: str = ""
    above: Sequence[list[str]] = ()  # the rows that were passed over before the header
    texts: frozenset[str] = frozenset()  # of a typed sheet: cells like 20.000 that were stored as text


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


def _find_header(rows: list[Row], recognise: Recognise) -> tuple[tuple[int, int], int]:
    """The best score of any row as the header, and its position. Rows of its width should follow it."""

    def score(at: int) -> tuple[int, int]:
        cells = rows[at][1]
        alike = sum(len(below) == len(cells) for _, below in rows[at + 1 : at + 6])
        return recognise(cells), sum(map(bool, cells)) if alike > 0 or at == len(rows) - 1 else 0

    return max(
        ((score(at), at) for at in range(min(len(rows), _HEADER_WITHIN))),
        key=lambda found: found[0],
        default=((0, 0), 0),
    )


def _below_header(rows: list[Row], recognise: Recognise, name: str, typed: bool = False) -> Sheet:
    if not rows:
        raise InputError(f"{name}: is empty")
    at = _find_header(rows, recognise)[1]
    header = rows[at][1]
    # A header may be written in two tiers, each with some of the headings.
    for upper in (at - 1, at):
        if 0 <= upper < len(rows) - 1 and not any(re.match(r"[<>+-]?\.?\d", cell) for cell in rows[upper + 1][1]):
            joined = [low or high for high, low in zip_longest(rows[upper][1], rows[upper + 1][1], fillvalue="")]
            if recognise(joined) > recognise(header):
                header, at = joined, upper + 1
                break
    return Sheet(header, rows[at + 1 :], typed, above=[cells for _, cells in rows[:at]])


def _commas(line: str) -> list[str]:
    return [cell.strip() for cell in line.rstrip(", ").split(",")]


def _gslib(text: str) -> Sheet | None:
    """A title, a count of variables, their names one to a line, and then the rows."""
    lines = text.split("\n", 2)
    if len(lines) < 3 or not (
        count := re.fullmatch(
            r"\s*(\d{1,5})(\s[\d\s.eE+-]*|,+\s*|\s+[^\s\d,;|.+-][^,;|\t]*|[\s\d.]+\s[-!#/\\].*)?", lines[1]
        )
    ):
        return None
    *names, body = lines[2].split("\n", int(count[1]))
    names, body = [name.rstrip(", \t") for name in names], body.lstrip(" ")
    # Commas part the values unless they are decimal marks, in which case spaces do.
    first = body.lstrip().partition("\n")[0]
    commas = "," in first and len(first.replace(",", " ").split()) == len(names)
    if not re.fullmatch(r"[\d\s.eE+-]*", lines[1]) and len(first.replace(",", " ").split()) != len(names):
        return None
    if (
        not names
        or len(names) < int(count[1])
        or any(re.fullmatch(r"[\d\s.eE+-]*\d[\d\s.]*|\s*", name) for name in names)
    ):
        return None
    if any(re.search(r"[,;\t|]\s*[\d-]", name) for name in names):  # These are the rows of a delimited table.
        return None
    split = _commas if commas else str.split
    rows = [(line, cells) for line, cells in enumerate(map(split, body.split("\n")), len(names) + 3) if any(cells)]
    return Sheet([name.strip() for name in names], rows, True, f"{lines[0]}\n{lines[1]}", "," if commas else " ")


def _delimited(text: str, recognise: Recognise, name: str) -> Sheet:
    start = "\n".join(text.split("\n", 4 * _HEADER_WITHIN)[: 4 * _HEADER_WITHIN])
    try:
        delimiter = max(",;\t| ", key=lambda mark: _find_header(_filled(_split(start, mark)), recognise)[0])
        sheet = _below_header(_filled(_split(text, delimiter)), recognise, name)._replace(delimiter=delimiter)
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
        tables[title] = _below_header(rows, wanted.recognise, name, typed=True) if rows else Sheet([], [])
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


def text_sheet(text: str, recognise: Recognise, name: str) -> Sheet:
    return _gslib(text) or _delimited(text, recognise, name)


def read_cells(path: Path, wanted: sheets.Wanted, files: Files, account: Account) -> Sheet:
    """The headings and the rows below them, whatever the file's format."""
    data, name = read_bytes(path), str(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: is an old or encrypted Excel file; save it as .xlsx or .csv")
    if data.startswith((b"PK\x03\x04", b"PAR1")):
        try:
            return _parquet(data) if data.startswith(b"PAR1") else _excel(data, wanted, name, files.sheet, account)
        except InputError:
            raise
        except Exception as error:  # The two libraries raise many types for a damaged file.
            raise InputError(f"{name}: is damaged, or is neither .xlsx nor Parquet ({error})") from None
    return text_sheet(decode(data, name, files.encoding, account), wanted.recognise, name)


def visible_sheets(path: Path) -> list[str]:
    """The names of a workbook's sheets that are neither hidden nor empty."""
    import openpyxl  # Late, since it is slow to import.

    data = read_bytes(path)
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    except Exception as error:  # It raises many types for a damaged file.
        raise InputError(f"{path}: is damaged, or is no .xlsx file ({error})") from None
    return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible" and any(map(any, sheet.values))]
