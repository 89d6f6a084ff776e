"""Write results so that nothing is lost: whole files only, never over an input, one run at a time."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from geoopt import __version__
from geoopt.errors import InputError, raise_any
from geoopt.settings import Settings

FORMAT_VERSION = 1

Contents = Mapping[str, str | bytes]
"""Files by their paths within a folder."""

_PARTIAL = ".geoopt-partial"
_GALLERIES = ("figures", "tables")


def write_file(path: Path, content: str | bytes) -> bool:
    """Replace a file in one step. A file that already has this content is left alone, which gives False."""
    data = content.encode() if isinstance(content, str) else content
    if path.is_file() and path.read_bytes() == data:
        return False
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}{_PARTIAL}")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
    return True


def as_csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, lineterminator="\n")


def as_json(document: Mapping[str, Any]) -> str:
    versioned = {"format_version": FORMAT_VERSION, **document}
    return (
        json.dumps(versioned, indent=1, allow_nan=False, ensure_ascii=False, default=lambda number: number.item())
        + "\n"
    )


def read_json(path: Path) -> dict[str, Any]:
    """A saved document, if this release knows its format."""
    try:
        document = json.loads(path.read_bytes())
        version = int(document["format_version"])
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; is this the folder of a finished run?") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is not a geoopt result ({error})") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format_version {version} needs a newer geoopt")
    return dict(document)


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(*parts: Any) -> str:
    """A hash of tables, arrays and settings, and of the release that works on them."""
    digest = hashlib.sha256(__version__.encode())
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode() + part.tobytes())
        elif isinstance(part, tuple | list):
            digest.update(fingerprint(*part).encode())
        else:
            text = (
                as_csv(part)
                if isinstance(part, pd.DataFrame)
                else repr(part.model_dump() if isinstance(part, Settings) else part)
            )
            digest.update(text.encode() + b"\0")
    return digest.hexdigest()


class Folder:
    """An output folder that remembers which stages are finished, and from what."""

    def __init__(self, path: Path, inputs: Iterable[Path] = ()) -> None:
        self.path, self._inputs = path, [source for source in inputs if source.exists()]
        self._written: dict[Path, bool] = {}  # and whether that changed it

    def within(self, name: str) -> "Folder":
        """A subfolder, whose changes count as this one's."""
        inner = Folder(self.path / name, self._inputs)
        inner._written = self._written
        return inner

    @property
    def has_changed(self) -> bool:
        return any(self._written.values())

    def guard(self, names: Iterable[str]) -> None:
        """Refuse to write any of these files, or into any of these folders, if an input lies there."""
        targets = [self.path / name for name in names if (self.path / name).exists()]
        raise_any(
            f"{source}: is an input, and writing {target} would replace it; choose another output folder"
            for target in targets
            for source in self._inputs
            if target.samefile(source) or target.resolve() in source.resolve().parents
        )

    def write(self, contents: Contents) -> None:
        self.guard(contents)
        for name, content in contents.items():
            path = self.path / name
            self._written[path] = write_file(path, content) or self._written.get(path, False)

    def set_aside(self, names: Iterable[str]) -> None:
        """Mark those of some files that have not been written now, as in plan.previous.xlsx or figures.previous/."""
        for name in names:
            path, parts = self.path / name, Path(name).parts
            if path in self._written or not path.is_file() or any(map(path.samefile, self._inputs)):
                continue
            previous = path.with_suffix(f".previous{path.suffix}")
            if parts[0] in _GALLERIES:
                previous = self.path.joinpath(f"{parts[0]}.previous", *parts[1:])
                previous.parent.mkdir(parents=True, exist_ok=True)
            path.replace(previous)

    def files_of(self, stage: str) -> list[str]:
        """Those that a stage wrote when it last finished, and that are as it left them."""
        return [name for name, known in self._record(stage).get("files", {}).items() if self._holds(name, known)]

    def finish(self, stage: str, key: str, contents: Contents) -> None:
        """Write a stage's files, and only then the record that it is finished.

        Files that the stage wrote before and no longer does are removed, unless someone has changed them.
        """
        for name in self.files_of(stage):
            if name not in contents:
                self.guard([name])
                (self.path / name).unlink()
        self.write(contents)
        hashes = {name: file_hash(self.path / name) for name in contents}
        self.write({f".stages/{stage}.json": as_json({"key": key, "files": hashes})})

    def _record(self, stage: str) -> dict[str, Any]:
        try:
            return read_json(self.path / ".stages" / f"{stage}.json")
        except InputError:
            return {}

    def _holds(self, name: str, known_hash: str) -> bool:
        path = self.path / name
        return self.path.resolve() in path.resolve().parents and path.is_file() and file_hash(path) == known_hash

    def finished(self, stage: str, key: str) -> bool:
        """Whether a stage was finished from the same inputs, and its files are as it left them."""
        record = self._record(stage)
        return record.get("key") == key and all(self._holds(*file) for file in record["files"].items())

    def created(self) -> "Folder":
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except (PermissionError, FileExistsError, NotADirectoryError, FileNotFoundError) as error:
            raise InputError(f"{self.path}: cannot be the output folder ({error.strerror})") from None
        if not os.access(self.path, os.W_OK):
            raise InputError(f"{self.path}: cannot be the output folder (it is read-only)")
        return self

    @contextlib.contextmanager
    def locked(self) -> Iterator["Folder"]:
        """Hold the folder. The system frees the lock if the process dies."""
        try:
            lock = FileLock(self.created().path / ".lock").acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"{self.path}: another run is writing here; wait for it, or choose another folder"
            ) from None
        with lock:
            for pattern in (f".*{_PARTIAL}", f"*/.*{_PARTIAL}"):
                for leftover in self.path.glob(pattern):
                    leftover.unlink(missing_ok=True)
            yield self
