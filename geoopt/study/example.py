"""The bundled studies."""

from importlib.resources import files
from pathlib import Path

from geoopt.errors import InputError, raise_any
from geoopt.files.storage import Folder, as_csv
from geoopt.mine.synthetic import synthetic_deposit
from geoopt.mine.synthetic_vein import Vein

_STUDIES = {"gold": "example.toml", "vein": "example_vein.toml"}


def write_example(folder: str | Path, *, seed: int = 2, spacing_m: float | None = None, name: str = "gold") -> Path:
    """Write a synthetic study, ready to edit, and give the path of its study.toml.

    "gold" is the paper's case, drilled at 40 m. "vein" is a dipping vein drilled at 30 m, with no stopes yet.

    Another seed gives another true deposit, and another spacing drills it more or less densely.
    A file that is already there with other content is never replaced.
    """
    if name not in _STUDIES:
        raise InputError(f'the example "{name}" should be one of {", ".join(_STUDIES)}')
    tables = (
        Vein(seed).drilled(spacing_m or 30.0)
        if name == "vein"
        else synthetic_deposit(seed, spacing_m or 40.0)._asdict()
    )
    contents = {f"{file}.csv": as_csv(table) for file, table in tables.items()}
    contents["study.toml"] = files("geoopt.study").joinpath(_STUDIES[name]).read_text(encoding="utf-8")
    folder = Path(folder)
    raise_any(
        f"{folder / name}: already exists, and differs from the example; choose another folder"
        for name, text in contents.items()
        if (folder / name).exists()
        and not ((folder / name).is_file() and (folder / name).read_bytes() == text.encode())
    )
    Folder(folder).created().write(contents)
    return folder / "study.toml"
