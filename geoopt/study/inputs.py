"""Read the tables that a study names, keeping an account of each, and gathering every fault before giving up."""

import contextlib
import copy
from collections import ChainMap
from collections.abc import Callable, Collection, Iterator, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from geoopt.economics.metals import Metals
from geoopt.errors import InputError
from geoopt.files.account import Account
from geoopt.files.tables.columns import Chosen, Column, Element
from geoopt.files.tables.options import Files
from geoopt.files.tables.reader import read_columns, unused_choices
from geoopt.files.tables.sheets import file_and_sheet
from geoopt.mine.calendar import Calendar
from geoopt.notes import is_warning, message_of

Found = TypeVar("Found")
FileNames = str | Mapping[str, str] | None

_ASSAYED = ("samples.file", "samples.assay", "grades.block_model")  # These must have a heading that a metal names.


class Inputs:
    """Reads files relative to a study. ``accounts`` are under the files' settings, such as "mine.stopes"."""

    def __init__(self, folder: Path, files: Files, calendar: Calendar, metals: Metals, faults: list[str]) -> None:
        self.folder, self.files, self.calendar, self.faults = folder, files, calendar, faults
        self.paths: dict[str, Path] = {}
        self.accounts: MutableMapping[str, Account] = {}
        self.metals, self.metal = metals, metals.each[0]

    def for_each_metal(self, read: Callable[["Inputs"], Found]) -> list[Found]:
        """Read some tables once for each metal's grades. A file that several metals share keeps one account."""
        if not self.metals.are_named:
            return [read(self)]
        found, before = [], dict(self.accounts)
        for metal in self.metals:
            of_metal, new = copy.copy(self), dict[str, Account]()
            of_metal.metal, of_metal.accounts = metal, ChainMap(new, before)
            found.append(read(of_metal))
            for role, account in new.items():
                account.name_metal(metal.name)
                if (first := self.accounts.setdefault(role, account)).file != account.file:
                    self.accounts[f"{role}.{metal.name}"] = account
                elif first is not account:
                    first.absorb(account)
        return found

    def file_of(self, named: FileNames) -> str | None:
        """Of the metal at hand, where a setting may name a file for each."""
        return named.get(self.metal.name) if isinstance(named, Mapping) else named

    def _element(self, named: FileNames) -> Element:
        is_own = isinstance(named, Mapping) and list(named.values()).count(self.file_of(named) or "") == 1
        return Element(self.metal.name, self.metal.unit, is_own or len(self.metals) == 1)

    @contextlib.contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults += error.problems

    def path(self, name: str) -> Path:
        """With the name of any sheet after it. ``paths`` gets the file itself."""
        path = self.folder / name.replace("\\", "/")
        file, sheet = file_and_sheet(path)
        self.paths.setdefault(name if sheet is None else name.removesuffix(f"#{sheet}"), file)
        return path

    def account(self, role: str, name: str) -> Account:
        return self.accounts.setdefault(role, Account(name, role))

    def enter(self, role: str, notes: Sequence[str]) -> None:
        """Add sentences to a file's account, and give the warnings among them."""
        for note in notes:
            if is_warning(note):
                self.accounts[role].warn(message_of(note))
            else:
                self.accounts[role].note(note)

    def table(
        self, role: str, named: FileNames, spec: Sequence[Column], chosen: Chosen, **options: Any
    ) -> pd.DataFrame | None:
        """One table, or None if it is not named or cannot be read. ``chosen`` is its section's ``columns``."""
        if (name := self.file_of(named)) is None:
            return None
        for_table, account = chosen.get(role.partition(".")[2], {}), self.account(role, name)
        shared = {key: value for key, value in chosen.items() if not isinstance(value, dict)}
        if heading := self.metal.terms.column:
            of_grades = {"series" if "*" in heading else "grade": heading}
            shared, for_table = shared | of_grades, for_table | of_grades if role in _ASSAYED else for_table
        with self.gathering():
            table = read_columns(
                self.path(name),
                spec,
                self.files,
                shared | for_table,
                element=self._element(named),
                calendar=self.calendar,
                faults=self.faults,
                account=account,
                **options,
            )
            self.faults += unused_choices(for_table, [account])
            return table
        return None

    def check_choices(self, section: str, chosen: Chosen) -> None:
        """A heading that the study names for a whole section must be in one of its tables at least."""
        accounts = [account for role, account in self.accounts.items() if role.startswith(f"{section}.")]
        if accounts and all(account.columns for account in accounts):
            self.faults += unused_choices(chosen, accounts)

    def check_units(self, settled: Collection[str]) -> None:
        """Refuse a stated unit that no heading took, and warn where feet stand beside lengths with no unit.

        The ``settled`` sections state a unit for all their tables.
        """
        columns = [(account, column) for account in self.accounts.values() for column in account.columns]
        if not self.faults:
            known = {column.heading for _, column in columns}
            self.faults += [f'files.units: no table has a column "{h}"' for h in self.files.units if h not in known]
        feet = [column.heading for _, column in columns if column.unit in ("ft", "feet", "usft")]
        for account in self.accounts.values() if feet else ():
            if account.role.partition(".")[0] in settled:
                continue
            if bare := [column.heading for column in account.columns if column.unit == "m" and not column.stated]:
                account.warn(f'"{feet[0]}" is in feet, but {", ".join(bare)} state no unit and were read as metres')
