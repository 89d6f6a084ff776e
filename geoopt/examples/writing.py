"""The bundled studies."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

import pandas as pd

from geoopt.errors import InputError, raise_any
from geoopt.examples.blend import blend_tables
from geoopt.examples.bodies import bundled_bodies
from geoopt.examples.gold import synthetic_deposit
from geoopt.examples.vein import Vein
from geoopt.files.storage import Folder, as_csv

# The blend's is from the map of the gain, on which penalties near the metal's value matter only with such sparse holes.
_SPACING_M = {"gold": 40.0, "vein": 30.0, "blend": 100.0, "bodies": 35.0}


def _tables(name: str, seed: int, spacing_m: float) -> Mapping[str, pd.DataFrame]:
    if name == "vein":
        return Vein(seed).drilled(spacing_m)
    if name == "bodies":
        return bundled_bodies(seed, spacing_m).drilled()
    if name == "blend":
        return blend_tables(seed, spacing_m)
    return synthetic_deposit(seed, spacing_m)._asdict()


def write_example(folder: str | Path, *, seed: int = 2, spacing_m: float | None = None, name: str = "gold") -> Path:
    """Write a synthetic study, ready to edit.

    Parameters
    ----------
    folder
        Where to write it.
    seed
        Another gives another true deposit.
    spacing_m
        Between the holes; by default 40 m for "gold", 30 m for "vein", 35 m for "bodies" and 100 m for "blend".
    name
        "gold" is the paper's case. "vein" is a dipping vein with only its drillhole tables, and no stopes yet.
        "bodies" has the drilling of a folded lens, a vein and a pipe. "blend" has copper, gold and arsenic, and a
        mill that needs a steady feed.

    Returns
    -------
    pathlib.Path
        Its study.toml.

    Raises
    ------
    InputError
        If a file of that name is already there with other content. It is never replaced.
    """
    if name not in _SPACING_M:
        raise InputError(f'the example "{name}" should be one of {", ".join(_SPACING_M)}')
    tables = _tables(name, seed, spacing_m or _SPACING_M[name])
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
