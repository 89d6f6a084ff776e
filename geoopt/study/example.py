"""The bundled gold study."""

from importlib.resources import files
from pathlib import Path

from geoopt.errors import raise_any
from geoopt.files.storage import Folder, as_csv
from geoopt.mine.synthetic import synthetic_deposit


def write_example(folder: str | Path, *, seed: int = 2, spacing_m: float = 40.0) -> Path:
    """Write the synthetic gold study, ready to edit, and give the path of its study.toml.

    Another seed gives another true deposit, and another spacing drills it more or less densely.
    A file that is already there with other content is never replaced.
    """
    deposit = synthetic_deposit(seed, spacing_m)
    contents = {f"{name}.csv": as_csv(table) for name, table in deposit._asdict().items()}
    contents["study.toml"] = files("geoopt.study").joinpath("example.toml").read_text(encoding="utf-8")
    folder = Path(folder)
    raise_any(
        f"{folder / name}: already exists, and differs from the example; choose another folder"
        for name, text in contents.items()
        if (folder / name).exists()
        and not ((folder / name).is_file() and (folder / name).read_bytes() == text.encode())
    )
    Folder(folder).created().write(contents)
    return folder / "study.toml"
