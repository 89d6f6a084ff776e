"""Text tables that have a layout of their own: GSLIB's, and the templates of the Australian geological surveys."""

import csv
import re

from geoopt.files.tables.headers import Sheet

_HEADINGS_ROW = re.compile(r"(?m)^H1000([\t,;])")


def _commas(line: str) -> list[str]:
    return [cell.strip() for cell in line.rstrip(", ").split(",")]


def gslib(text: str) -> Sheet | None:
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


def survey_template(text: str) -> Sheet | None:
    """The first cell says what each row is: H1000 has the headings, H1001 their units, and D the data."""
    if not (found := _HEADINGS_ROW.search(text[:100_000])):
        return None
    rows = [(line, cells) for line, cells in enumerate(csv.reader(text.split("\n"), delimiter=found[1]), 1) if cells]
    headings = next([cell.strip() for cell in cells[1:]] for _, cells in rows if cells[0] == "H1000")
    kept = [
        (line, [cell.strip() for cell in cells[1:]] + [""] * (len(headings) + 1 - len(cells)))
        for line, cells in rows
        if cells[0] == "H1001" or not re.fullmatch(r"H\d{4}|EOF", cells[0].strip())
    ]
    return Sheet(headings, [(line, cells) for line, cells in kept if any(cells)], delimiter=found[1])
