"""``geoopt new``: a study that runs, from a user's files."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from geoopt.errors import GeooptWarning, InputError
from geoopt.files.storage import Folder, write_file
from geoopt.files.tables.options import Files
from geoopt.jobs.drafting import UNFINISHED, Draft
from geoopt.jobs.first_choices import choose_money, size_mine
from geoopt.jobs.naming import doubt_metres, name_files, name_metals
from geoopt.progress import Progress, silent
from geoopt.recognition.sources import recognise
from geoopt.study.document import parse_toml, study_text
from geoopt.study.placeholders import is_open, marked, open_choices

_MOST_FAULTS = 30


def _choices_in(section: Mapping[str, Any], within: str = "") -> dict[str, Any]:
    """What an unfinished study has settled, under dotted keys."""
    found: dict[str, Any] = {}
    for key, value in section.items():
        if isinstance(value, dict) and not any("." in inner for inner in value):
            found |= _choices_in(value, f"{within}{key}.")
        elif not is_open(value):
            found[within + key] = value
    return found


def _earlier_choices(path: Path) -> dict[str, Any]:
    """Those of an unfinished study, but for the guesses that are still marked. A finished one is never replaced."""
    if not path.exists():
        return {}
    if UNFINISHED not in (text := study_text(path)):
        raise InputError(f"{path}: already exists, and is never replaced; delete it, or choose another folder")
    return {key: value for key, value in _choices_in(parse_toml(path, text)).items() if key not in marked(text)}


def new_study(
    folder: str | Path,
    files: Sequence[str | Path],
    *,
    changes: Mapping[str, Any] | None = None,
    progress: Progress = silent,
) -> Path:
    """Do what ``geoopt new`` does: find which file and column is which, and write a short, commented study.

    The mine is sized by Taylor's rule, with yearly limits and short periods, and its stopes are mined upward. Prices
    and costs are placeholders, and are marked as such. What the files cannot settle is marked CHOOSE, with a warning.
    Such a study is unfinished: settle it, and call this again.

    Parameters
    ----------
    folder
        Where to write study.toml. The files stay where they are, and the study names them.
    files
        Drillhole tables or located samples, a block model, stopes as a table or as solids, a scheduler's export, a
        topography and a history of prices, in any order.
    changes
        Settings of your own, as for ``load_study``. They are written into the study.
    progress
        As for ``estimate``.

    Returns
    -------
    pathlib.Path
        The study file.

    Raises
    ------
    InputError
        If a file cannot be opened, or a finished study is there already. Also if the tables are at fault, and the
        unfinished study is then written first.
    """
    path = Path(folder) / "study.toml"
    draft = Draft(_earlier_choices(path) | dict(changes or {}), {"title": path.parent.resolve().name})
    progress("Sizing the mine", 0.0, "reading the files")
    options = draft.document().get("files", {})
    options = Files(
        **options | {"units": {h: unit for h, unit in options.get("units", {}).items() if not is_open(unit)}}
    )
    sources = recognise([Path(file) for file in dict.fromkeys(files)], options)
    sources = name_files(draft, sources, Folder(path.parent).created().path)
    choose_money(draft, name_metals(draft, sources, options))
    doubt_metres(draft, sources)
    if questions := list(open_choices(draft.document())):
        write_file(path, draft.text(is_finished=False))
        for question in questions:
            warnings.warn(f"{path}: {question}", GeooptWarning, 2)
        return path
    try:
        size_mine(draft, path.parent, progress)
    except InputError as error:
        write_file(path, draft.text(is_finished=False))
        step = f"{path} says how the files were read. Mend it or them, and give the same command again"
        raise InputError([*error.problems[:_MOST_FAULTS], step]) from None
    write_file(path, draft.text(is_finished=True))
    progress("Sizing the mine", 1.0, "")
    return path
