"""The bundled studies."""

from importlib.resources import files
from pathlib import Path

from geoopt.errors import InputError, raise_any
from geoopt.examples.gold import synthetic_deposit
from geoopt.examples.vein import Vein
from geoopt.files.storage import Folder, as_csv

_STUDIES = ("gold", "vein")


def write_example(folder: str | Path, *, seed: int = 2, spacing_m: float | None = None, name: str = "gold") -> Path:
    """Write a synthetic study, ready to edit.

    Parameters
    ----------
    folder
        Where to write it.
    seed
        Another gives another true deposit.
    spacing_m
        Between the holes; by default 40 m for "gold" and 30 m for "vein".
    name
        "gold" is the paper's case. "vein" is a dipping vein with only its drillhole tables, and no stopes yet.

    Returns
    -------
    pathlib.Path
        Its study.toml.

    Raises
    ------
    InputError
        If a file of that name is already there with other content. It is never replaced.
    """
    if name not in _STUDIES:
        raise InputError(f'the example "{name}" should be one of {", ".join(_STUDIES)}')
    tables = (
        Vein(seed).drilled(spacing_m or 30.0)
        if name == "vein"
        else synthetic_deposit(seed, spacing_m or 40.0)._asdict()
    )
    contents = {f"{file}.csv": as_csv(table) for file, table in tables.items()}
    contents["study.toml"] = files("geoopt.examples").joinpath(f"{name}.toml").read_text(encoding="utf-8")
    folder = Path(folder)
    raise_any(
        f"{folder / name}: already exists, and differs from the example; choose another folder"
        for name, text in contents.items()
        if (folder / name).exists()
        and not ((folder / name).is_file() and (folder / name).read_bytes() == text.encode())
    )
    Folder(folder).created().write(contents)
    return folder / "study.toml"
