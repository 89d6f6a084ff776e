"""Read the tables that a study names, gathering every fault before giving up."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.errors import InputError
from geoopt.files.exchange import average_into_stopes, read_gslib
from geoopt.files.tables import columns
from geoopt.files.tables.options import Files
from geoopt.files.tables.reader import read_columns
from geoopt.geostats.assays import clean_grades
from geoopt.geostats.drillholes import METRES_PER, Drilling, drillholes, evened, located_samples
from geoopt.geostats.repeats import without_repeats
from geoopt.mine.faults import stope_faults
from geoopt.mine.layout import Layout, adjacency_of, lay_out
from geoopt.mine.mine import Mine
from geoopt.rows import faults_where, source
from geoopt.study.settings import GradeFiles, Grid, MineFiles, SampleFiles

_PURE_GOLD_G_T = 1e6


def by_id(table: pd.DataFrame) -> pd.DataFrame:
    """Rows in the natural order of their ids (S2 before S10), so that a file's order changes no result."""
    keys = table["id"].map(lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) + "\0" + name)
    return table.iloc[np.argsort(keys.to_numpy(), kind="stable")]


class Inputs:
    """Reads files relative to a study, and keeps the paths that it read and the faults that it met."""

    def __init__(self, folder: Path, files: Files) -> None:
        self.folder, self.files = folder, files
        self.paths: dict[str, Path] = {}
        self.faults: list[str] = []

    @contextlib.contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults += error.problems

    def path(self, name: str) -> Path:
        return self.paths.setdefault(name, self.folder / name.replace("\\", "/"))

    def table(
        self, name: str | None, spec: Sequence[columns.Column], chosen: Mapping[Any, str], **options: Any
    ) -> pd.DataFrame | None:
        with self.gathering():
            if name is not None:
                return read_columns(self.path(name), spec, self.files, chosen, faults=self.faults, **options)
        return None

    def mine(self, named: MineFiles, layout: Layout) -> tuple[pd.DataFrame | None, Mine | None]:
        """The stope table if it could be read, and the mine if all is well with it."""
        tables = {
            name: self.table(getattr(named, name), spec, named.columns if name == "stopes" else {})
            for name, spec in columns.MINE_TABLES.items()
        }
        if tables["stopes"] is None:
            return None, None
        stopes, developments, precedence, adjacency = by_id(tables["stopes"]), *list(tables.values())[1:]
        if any(getattr(named, name) and table is None for name, table in tables.items()):
            self.faults += stope_faults(stopes)
            return stopes, None
        with self.gathering():
            if developments is None or precedence is None:
                made = lay_out(stopes, layout)
                developments, pairs = made.developments, made.precedence
                if precedence is not None:  # The user's pairs replace the generated order of the stopes.
                    access = pairs[~pairs["before"].isin(stopes["id"])]
                    pairs = pd.concat([precedence, access.set_axis(["generated"] * len(access))])
                    pairs.attrs = precedence.attrs
                precedence = pairs
            if adjacency is None:
                adjacency = pd.DataFrame(columns=["a", "b"]) if stope_faults(stopes) else adjacency_of(stopes, layout)
            return stopes, Mine(stopes, by_id(developments), precedence, adjacency)
        return stopes, None

    def stope_values(
        self, name: str | None, stopes: pd.DataFrame | None, chosen: Mapping[str, str], many: bool
    ) -> pd.DataFrame | None:
        """Columns of grades joined to the stopes by id: realizations, or else a grade and perhaps its variance."""
        table = self.table(name, [columns.ID] if many else columns.STOPE_GRADE, chosen, realizations=many)
        if table is None or stopes is None:
            return None
        ids, label = table["id"], source(table, "grades")
        self.faults += faults_where(table, label, "id", ids.duplicated(), "is repeated")
        self.faults += faults_where(table, label, "id", ~ids.isin(stopes["id"]), "is not a stope")
        self.faults += faults_where(stopes, "stopes", "id", ~stopes["id"].isin(ids), f"has no grades in {label}")
        values = table.drop(columns="id")
        wrong = (values < 0) | (values > _PURE_GOLD_G_T)
        for column in values.columns[wrong.any() & (values.columns != "slope")]:
            self.faults += faults_where(table, label, column, wrong[column], "is negative, or a sentinel for no value")
        return values.set_axis(ids)[~ids.duplicated().to_numpy()].reindex(stopes["id"]).astype(float)

    def _grid(self, path: Path, grid: Grid) -> tuple[Floats, Floats]:
        """Realizations are columns, as in SGeMS, or follow each other in one column, as in GSLIB."""
        values, cells = read_gslib(path).to_numpy(), int(np.prod(grid.shape, dtype=float))
        if not len(values) or len(values) % cells:
            raise InputError(f"{path}: has {len(values):,} rows, which is no multiple of the grid's {cells:,} cells")
        index = np.column_stack(np.unravel_index(np.arange(cells), grid.shape, order="F"))
        return grid.origin + index * grid.cell_m, np.hstack(np.split(values, len(values) // cells))

    def block_model(self, named: GradeFiles, stopes: pd.DataFrame | None) -> Floats | None:
        with self.gathering():
            path = self.path(str(named.block_model))
            if named.grid:
                points, grades = self._grid(path, named.grid)
            else:
                table = read_columns(path, columns.POSITION, self.files, named.columns, realizations=True)
                points, grades = np.split(table.to_numpy(dtype=float), [3], axis=1)
            if stopes is not None and not stope_faults(stopes):
                cell_m = np.array(named.grid.cell_m) if named.grid else None
                try:
                    return average_into_stopes(
                        stopes, points, np.where((grades < 0) | (grades > _PURE_GOLD_G_T), np.nan, grades), cell_m
                    )
                except InputError as error:
                    raise InputError(f"{path}: {problem}" for problem in error.problems) from None
        return None

    def drilling(self, named: SampleFiles) -> Drilling | None:
        """Every sample in metres, of all domains."""
        specs = (
            {"file": columns.SAMPLES}
            if named.file
            else {"collar": columns.COLLAR, "survey": columns.SURVEY, "assay": columns.ASSAY}
        )
        before, tables = len(self.faults), []
        for name, spec in specs.items():
            wanted = [
                column._replace(required=True) if column.name == "domain" and named.domains else column
                for column in spec
            ]
            tables.append(self.table(getattr(named, name), wanted, named.columns, length_scale=METRES_PER[named.units]))
        found = [table for table in tables if table is not None]
        with self.gathering():
            if len(self.faults) > before:
                if tables[-1] is not None:
                    clean_grades(tables[-1], named.unsampled, Counter())
                return None
            if named.file:
                drilling = located_samples(found[0], composite_m=named.composite_m, unsampled=named.unsampled)
                return without_repeats(drilling if named.composite_m else evened(drilling))
            # Samples of unequal length must not count alike, so drillholes are always composited.
            lengths = (found[2]["to"] - found[2]["from"])[clean_grades(found[2], "skip", Counter()).notna()]
            length = named.composite_m or (
                round(float(lengths[lengths > 0].median()), 6) if (lengths > 0).any() else 1.0
            )
            drilling = drillholes(*found, composite_m=length, dip_down=named.dip_down, unsampled=named.unsampled)
            return without_repeats(
                Drilling(drilling.table, [f"Assays were composited to {length:g} m.", *drilling.notes])
            )
        return None
