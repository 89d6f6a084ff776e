"""A mine with the grades of its stopes under each model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.economics.metals import Metals
from geoopt.elements import told
from geoopt.errors import InputError
from geoopt.geostats.variogram import Variogram
from geoopt.mine.mine import Mine
from geoopt.mine.solids import Solid
from geoopt.notes import about_metal
from geoopt.records import Record

if TYPE_CHECKING:
    import xarray as xr

LABELS = {"ok": "OK", "etype": "E-type", "stochastic": "Stochastic"}
DIGITS = 6  # Grades are rounded as they are saved, so that a resumed run equals an unbroken one.


def require_model(model: str) -> None:
    if model not in LABELS:
        raise InputError(f'model "{model}" should be one of {", ".join(LABELS)}')


@dataclass(frozen=True, eq=False)
class GradeArrays(Record[Floats]):
    """Read-only arrays in the order of the stope table, and then of any segments in ore."""

    realizations: Floats
    etype: Floats
    validation: Floats | None = None
    ok: Floats | None = None
    ok_variance: Floats | None = None
    ok_slope: Floats | None = None
    truth: Floats | None = None
    shapes: Floats | None = None  # realizations in which only the bodies' shapes vary
    classes: Floats | None = None  # by the columns SHARES

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "GradeArrays":
        """Copies of some arrays under these names. The E-type is always worked out afresh."""
        known = {name: np.array(values, dtype=float, order="C") for name, values in given.items() if values is not None}
        known["etype"] = known["realizations"].mean(axis=1)
        for values in known.values():
            values.flags.writeable = False
        return cls(**known)

    def mapped(self, change: Callable[[Floats], Floats]) -> "GradeArrays":
        return GradeArrays.of({name: change(values) for name, values in self.items()})


@dataclass(frozen=True, eq=False)
class Checks(Record[pd.DataFrame]):
    """The tables behind the report's checks of the data. Each is None where it was not made."""

    statistics: pd.DataFrame | None = None
    design: pd.DataFrame | None = None
    cutoffs: pd.DataFrame | None = None
    design_sections: pd.DataFrame | None = None
    histogram_reproduction: pd.DataFrame | None = None
    variogram_reproduction: pd.DataFrame | None = None
    coverage: pd.DataFrame | None = None
    outliers: pd.DataFrame | None = None
    histograms: pd.DataFrame | None = None
    variograms: pd.DataFrame | None = None
    variogram_map: pd.DataFrame | None = None
    declustering: pd.DataFrame | None = None
    holes: pd.DataFrame | None = None
    swaths: pd.DataFrame | None = None
    reconciliation: pd.DataFrame | None = None
    cross_plots: pd.DataFrame | None = None
    bodies: pd.DataFrame | None = None
    intercepts: pd.DataFrame | None = None
    crossings: pd.DataFrame | None = None
    stability: pd.DataFrame | None = None
    resources: pd.DataFrame | None = None
    to_stopes: pd.DataFrame | None = None

    def joined(self, other: "Checks") -> "Checks":
        return Checks(**self | other)


class MetalAccount(NamedTuple):
    """What an Estimate holds of one of its metals, besides its grades."""

    unit: str
    variograms: dict[str, Variogram] = {}
    checks: Checks = Checks()


def bare_accounts(metals: Metals) -> dict[str, MetalAccount]:
    return {metal.name: MetalAccount(metal.unit) for metal in metals if metal.name}


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A mine with the in-situ grades of its stopes: of gold in g/t, or of several metals in their own units.

    The properties give the grades as arrays that are labelled by stope id, or None where they are not known.

    Parameters
    ----------
    mine
        The stopes and their development.
    arrays
        Plain arrays in the order of the stope table, and then of any segments in ore. Give a dictionary with
        "realizations" (stopes × realizations), and any of "validation", "ok", "ok_variance", "ok_slope" and "truth".
        They are then fields of ``arrays``, and the E-type is added.
    variograms
        Under "grade" and "score", where the grades came from samples. Of several domains, the main one's.
    checks
        Tables that show how well the realizations behave.
    notes
        Sentences that say what was done to the data.
    settled
        The study's "kriging" and "simulation" sections, with all that was fitted written out.
    metals
        The unit, the variograms and the checks of each metal, by name. With them, every array has one more axis, the
        last, which runs over them.
    metal, unit
        What the grades are of, if this is one metal that ``of_metal`` took from several.
    bodies
        The likeliest solids of each body, by name, where the drilling was read as bodies.
    blocks
        The block model of the resource, as blocks.parquet has it. Its statement is ``checks.resources``.
    """

    mine: Mine
    arrays: GradeArrays
    variograms: dict[str, Variogram] = field(default_factory=dict)
    checks: Checks = field(default_factory=Checks)
    notes: tuple[str, ...] = ()
    settled: Mapping[str, Any] = field(default_factory=dict)
    metals: Mapping[str, MetalAccount] = field(default_factory=dict, kw_only=True)
    metal: str = field(default="", kw_only=True)
    unit: str = field(default="g/t", kw_only=True)
    bodies: Mapping[str, Sequence[Solid]] = field(default_factory=dict, kw_only=True)
    blocks: pd.DataFrame | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "arrays", GradeArrays.of(self.arrays))
        object.__setattr__(self, "checks", Checks(**self.checks))

    def _labelled(self, name: str) -> Any:
        import xarray as xr  # It is slow to import, and the commands do without it.

        if (values := self.arrays.get(name)) is None:
            return None
        coords: dict[str, Any] = {"id": self.mine.source_ids[: len(values)]}
        if name in ("realizations", "validation"):
            coords["realization"] = np.arange(1, values.shape[1] + 1)
        if self.metals:
            coords["metal"] = list(self.metals)
        return xr.DataArray(values, coords, list(coords), name)

    @property
    def realizations(self) -> "xr.DataArray":
        """Those that the optimizer sees."""
        return self._labelled("realizations")

    @property
    def validation(self) -> "xr.DataArray | None":
        """Realizations that the optimizer never sees."""
        return self._labelled("validation")

    @property
    def etype(self) -> "xr.DataArray":
        """The mean of the realizations."""
        return self._labelled("etype")

    @property
    def ok(self) -> "xr.DataArray | None":
        """The grades by ordinary kriging."""
        return self._labelled("ok")

    @property
    def ok_variance(self) -> "xr.DataArray | None":
        """The kriging variance, in (g/t)²."""
        return self._labelled("ok_variance")

    @property
    def ok_slope(self) -> "xr.DataArray | None":
        """The slope of regression of true on kriged grades. Well below 1, a high estimate promises too much."""
        return self._labelled("ok_slope")

    @property
    def truth(self) -> "xr.DataArray | None":
        """The true grades of a synthetic deposit. They only score schedules."""
        return self._labelled("truth")

    @property
    def models(self) -> tuple[str, ...]:
        """The models that can be scheduled: "ok" if there are kriged grades, "etype" and "stochastic"."""
        return tuple(model for model in LABELS if model != "ok" or self.arrays.ok is not None)

    def of_stopes(self) -> "Estimate":
        """Without the rows of the segments in ore, for pictures of the stopes."""
        return replace(self, arrays=self.arrays.mapped(lambda values: values[: len(self.mine.stopes)]))

    def of_metal(self, name: str) -> "Estimate":
        """The estimate of one of the ``metals`` alone, as the figures of grades take it."""
        if name not in self.metals:
            raise InputError(f'"{name}" is not one of the metals, which are {", ".join(self.metals) or "gold alone"}')
        m, (unit, variograms, checks) = list(self.metals).index(name), self.metals[name]
        return Estimate(
            self.mine, self.arrays.mapped(lambda values: values[..., m]), variograms, checks, metal=name, unit=unit
        )

    def each_metal(self) -> list["Estimate"]:
        """One estimate for each metal. Gold alone is its own."""
        return [self.of_metal(name) for name in self.metals] or [self]

    def with_metals(self, parts: Sequence["Estimate"]) -> "Estimate":
        """The inverse of ``each_metal``: this estimate with the grades, the checks and the notes of those parts."""
        if not self.metals:
            return parts[0]
        arrays = {name: np.stack([part.arrays[name] for part in parts], axis=-1) for name in parts[0].arrays}
        accounts = {part.metal: MetalAccount(part.unit, part.variograms, part.checks) for part in parts}
        notes = (*self.notes, *(about_metal(note, part.metal) for part in parts for note in part.notes))
        return replace(self, arrays=GradeArrays.of(arrays), metals=accounts, notes=notes)

    def grades_for(self, model: str) -> Floats:
        """The grades that a model is given."""
        require_model(model)
        if model not in self.models:
            raise InputError("the OK model needs kriged grades: name a table under [grades] as ok")
        return np.asarray(self.arrays["realizations" if model == "stochastic" else model])

    def table(self) -> pd.DataFrame:
        """One row for each stope: its estimates, and the percentiles of its realizations."""
        if self.metals:
            return pd.concat([part.table().add_suffix(f"_{part.metal}") for part in self.each_metal()], axis=1)
        low, high = np.quantile(self.arrays.realizations, [0.1, 0.9], axis=1)
        known = {**self.arrays, "p10": low, "p90": high}
        columns = {name: known[name] for name in ("ok", "etype", "p10", "p90", "truth") if name in known}
        return pd.DataFrame(columns, index=pd.Index(self.mine.source_ids[: len(low)], name="id"))

    def __repr__(self) -> str:
        stopes, count = self.arrays.realizations.shape[:2]
        means = ", ".join(told(part.arrays.etype.mean(), part.metal, part.unit) for part in self.each_metal())
        return f"Estimate({stopes} stopes, {count} realizations, mean {means})"

    def _repr_html_(self) -> str:
        summary = self.table().describe().loc[["mean", "std", "min", "max"]]
        return f"<p>{self!r}</p>" + summary.to_html(float_format="{:.2f}".format)
