"""A mine with the grades of its stopes under each model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.errors import InputError
from geoopt.geostats.variogram import Variogram
from geoopt.mine.mine import Mine

if TYPE_CHECKING:
    import xarray as xr

LABELS = {"ok": "OK", "etype": "E-type", "stochastic": "Stochastic"}
DIGITS = 6  # Grades are rounded as they are saved, so that a resumed run equals an unbroken one.


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """In-situ grades in g/t. The properties give them labelled by stope id, or None where they are not known.

    Attributes
    ----------
    arrays
        Plain arrays in the order of the stope table, and then of any segments in ore: "realizations", and any of
        "validation", "ok", "ok_variance", "ok_slope" and "truth". The E-type is added.
    variograms
        Under "grade" and "score", where the grades came from samples. Of several domains, the main one's.
    checks, notes
        Tables and sentences that say what was done to the data, and how well the realizations behave.
    settled
        The study's "kriging" and "simulation" sections, with all that was fitted written out.
    """

    mine: Mine
    arrays: Mapping[str, Any]
    variograms: dict[str, Variogram] = field(default_factory=dict)
    checks: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    settled: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        known = {name: np.array(each, dtype=float, order="C") for name, each in self.arrays.items() if each is not None}
        known["etype"] = known["realizations"].mean(axis=1)
        for values in known.values():
            values.flags.writeable = False
        object.__setattr__(self, "arrays", known)

    def _labelled(self, name: str) -> Any:
        import xarray as xr  # It is slow to import, and the commands do without it.

        if (values := self.arrays.get(name)) is None:
            return None
        coords: dict[str, Any] = {"id": self.mine.source_ids[: len(values)]}
        if values.ndim == 2:
            coords["realization"] = np.arange(1, values.shape[1] + 1)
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
        return self._labelled("ok")

    @property
    def ok_variance(self) -> "xr.DataArray | None":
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
        return tuple(model for model in LABELS if model != "ok" or "ok" in self.arrays)

    def of_stopes(self) -> "Estimate":
        """Without the rows of the segments in ore, for pictures of the stopes."""
        return replace(self, arrays={name: values[: len(self.mine.stopes)] for name, values in self.arrays.items()})

    def grades_for(self, model: str) -> Floats:
        """The grades that a model is given."""
        if model not in LABELS:
            raise InputError(f'model "{model}" should be one of {", ".join(LABELS)}')
        if model not in self.models:
            raise InputError("the OK model needs kriged grades: name a table under [grades] as ok")
        return np.asarray(self.arrays["realizations" if model == "stochastic" else model])

    def table(self) -> pd.DataFrame:
        """One row for each stope: its estimates, and the percentiles of its realizations."""
        low, high = np.quantile(self.arrays["realizations"], [0.1, 0.9], axis=1)
        known = {**self.arrays, "p10": low, "p90": high}
        columns = {name: known[name] for name in ("ok", "etype", "p10", "p90", "truth") if name in known}
        return pd.DataFrame(columns, index=pd.Index(self.mine.source_ids[: len(low)], name="id"))

    def __repr__(self) -> str:
        stopes, count = self.arrays["realizations"].shape
        return f"Estimate({stopes} stopes, {count} realizations, mean {self.arrays['etype'].mean():.2f} g/t)"

    def _repr_html_(self) -> str:
        summary = self.table().describe().loc[["mean", "std", "min", "max"]]
        return f"<p>{self!r}</p>" + summary.to_html(float_format="{:.2f}".format)
