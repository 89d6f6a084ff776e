"""Which sheet of a workbook holds a table."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from geoopt.errors import InputError
from geoopt.files.account import Account
from geoopt.files.tables.units import plain

CONTAINERS = (".xlsx", ".xlsm", ".omf")
"""The endings of files that hold several tables, each under a name."""

# How the sheet of each of a study's tables is likely to be named, by the last word of its setting.
_TITLES = {
    "stopes": "stope",
    "developments": "dev segment",
    "precedence": "preced link predecessor depend relation",
    "adjacency": "adjacen neighbo",
    "realizations": "realiz realis sim",
    "validation": "valid",
    "ok": "ok krig",
    "block_model": "block",
    "collar": "collar",
    "survey": "survey",
    "assay": "assay",
    "plan": "plan",
    "holes": "plan",
    "centre_lines": "line centre center",
    "samples.file": "sample composite",
    "truth.file": "tru",
    "actuals.file": "actual done history",
    "actuals.grades": "mined reconcil",
}


class Wanted(NamedTuple):
    """A table that is sought, by its headings."""

    recognise: Callable[[list[str]], int]  # how many of its columns a row would name, were it the header
    fits: Callable[[list[str]], bool]  # whether a header has all that it needs
    sheet: str | None = None  # the sheet that its own path names
    not_sheet: str | None = None  # one that another table was read from, and that cannot be this one too


def file_and_sheet(path: Path) -> tuple[Path, str | None]:
    """A path may end in # and a sheet's name, unless that is all a file's own name."""
    file, mark, sheet = path.name.partition("#")
    if not mark and (container := str(path).partition("#"))[1]:  # An element's name may hold a stroke.
        return (Path(container[0]), container[2]) if container[0].lower().endswith(".omf") else (path, None)
    has_parts = Path(file).suffix.lower() in CONTAINERS
    return (path.with_name(file), sheet) if mark and has_parts and not path.exists() else (path, None)


def _is_named_for(title: str, role: str) -> bool:
    words = _TITLES.get(role) or _TITLES.get(role.partition(".")[2], "")
    return any(word in plain(title) for word in words.split())


def choose(
    name: str, headers: Mapping[str, list[str]], hidden: list[str], wanted: Wanted, usual: str | None, account: Account
) -> str:
    """The sheet that the path names, or that ``files.sheet`` does if it fits, or else the visible one that fits."""
    if wanted.sheet is not None:
        like_table = [title for title in headers if title.casefold().strip() == wanted.sheet.casefold().strip()]
        if not like_table:
            raise InputError(f'{name}: has no sheet "{wanted.sheet}" (it has {", ".join(headers)})')
        return like_table[0]
    visible = [title for title in headers if title not in hidden or title == usual]
    if not visible:
        raise InputError(f'{name}: all its sheets are hidden; name one, as in "{account.file}#{hidden[0]}"')
    fitting = [title for title in visible if wanted.fits(headers[title])]
    if fitting == [wanted.not_sheet]:
        raise InputError(f'{name}: its sheet "{wanted.not_sheet}" cannot be both the realizations and the validation')
    fitting = [title for title in fitting if title != wanted.not_sheet]
    if usual in fitting or (usual in visible and not fitting):
        return str(usual)
    if not fitting:  # The nearest, so that the error says what it lacks.
        return max(visible, key=lambda title: wanted.recognise(headers[title]))
    named = [title for title in fitting if _is_named_for(title, account.role)]
    if len(rivals := named or fitting) > 1:
        advice = f'name one, as in "{Path(name).name}#{rivals[0]}", or set files.sheet'
        raise InputError(f"{name}: sheets {', '.join(rivals)} could each be the table; {advice}")
    return rivals[0]
