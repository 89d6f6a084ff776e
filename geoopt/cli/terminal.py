"""What the command line shows: progress, tables, warnings and errors. Users' text is never read as markup."""

import contextlib
import time
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, TaskID, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars
from rich.table import Table

from geoopt.errors import GeooptWarning
from geoopt.files.account import Account, column_rows
from geoopt.notes import Kind, is_warning
from geoopt.progress import Progress

if TYPE_CHECKING:
    import pandas as pd

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

_LOG_EVERY_S = 10
_FORMATS = {"gap": "{:.2%}", "seconds": "{:.1f}"}  # All other figures are dollars.


@contextlib.contextmanager
def progress() -> Iterator[Progress]:
    """Bars on a terminal, and an occasional line in a log."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(24), TimeElapsedColumn()
    bars = Bars(*columns, TextColumn("{task.fields[remark]}", markup=False), console=err, disable=not err.is_terminal)
    tasks: dict[str, TaskID] = {}
    logged: dict[str, float] = {}

    def show(step: str, done: float, remark: str) -> None:
        if step not in tasks:
            for earlier in tasks.values():
                bars.update(earlier, completed=1)
            tasks[step] = bars.add_task(step, total=1, remark="")
        bars.update(tasks[step], completed=done, remark=remark)
        if not err.is_terminal and time.monotonic() > logged.get(step, -_LOG_EVERY_S) + _LOG_EVERY_S:
            logged[step] = time.monotonic()
            err.print(f"{step}: {done:.0%} {remark}".rstrip())

    with bars if err.is_terminal else contextlib.nullcontext():
        yield show


def show_warnings_plainly() -> None:
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, GeooptWarning):
            err.print(Kind.WARNING.saying(str(message)), style="yellow")
        else:
            usual(message, category, *place, **more)

    warnings.showwarning = show


def show_table(table: "pd.DataFrame", title: str | None = None) -> None:
    """Print a table of text, with its index as the first column."""
    grid = Table(str(table.index.name or ""), title=title, title_justify="left")
    for heading in table.columns:
        grid.add_column(str(heading), justify="right")
    for label, row in table.iterrows():
        grid.add_row(str(label), *map(str, row))
    out.print(grid, soft_wrap=False)


def show_values(values: dict[str, Any]) -> None:
    for name, value in values.items():
        if name == "risk_charge" and not value:
            continue
        if isinstance(value, float):
            value = _FORMATS.get(name, "{:,.2f} $").format(value)
        out.print(f"{name:<13} {'unknown' if value is None else value}")


def show_findings(sentences: Iterable[str], folder: Path) -> None:
    for sentence in dict.fromkeys(sentences):
        out.print(sentence, soft_wrap=False)
    out.print(f"Report: {folder / 'report.html'}")


def show_guesses(reading: Iterable[Account]) -> None:
    """What was assumed in reading each file. The warnings have been shown already."""
    for account in reading:
        for note in account.notes:
            if not is_warning(note):
                out.print(f"{account.file}: {note}")


def show_reading(found: dict[str, Any]) -> None:
    for file in found["files"]:
        out.print(f"{file['file']} ({file['role']}): {file['rows']:,} rows", style="bold")
        for heading, meaning, unit in column_rows(file["columns"]):
            out.print(f"  {heading:<24} {meaning:<16} {unit}".rstrip())
        for note in file["notes"]:
            out.print(f"  {note}")
    for note in found["notes"]:
        out.print(note)
    for row in found["set_aside"]:
        out.print("Set aside: {file}, row {row}, {cause}".format(**row))


def show_cautions(cautions: Iterable[str]) -> None:
    for caution in cautions:
        out.print(f"! {caution}", style="yellow")
