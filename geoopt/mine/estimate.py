"""A mine with the grades of its stopes under each model."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from geoopt.arrays import Floats
from geoopt.errors import InputError
from geoopt.geostats.variogram import Variogram
from geoopt.mine.mine import Mine

ModelName = Literal["ok", "etype", "stochastic"]
LABELS = {"ok": "OK", "etype": "E-type", "stochastic": "Stochastic"}


def labelled(mine: Mine, grades: Floats) -> xr.DataArray:
    """Grades in the order of the stope table, with the dimensions id and perhaps realization."""
    coords = {"id": mine.stope_ids} | ({"realization": np.arange(1, grades.shape[1] + 1)} if grades.ndim == 2 else {})
    values = np.array(grades, dtype=float, order="C")
    values.flags.writeable = False
    return xr.DataArray(values, coords, list(coords))


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """In-situ grades in g/t, labelled by stope id.

    Attributes
    ----------
    realizations, validation
        The realizations that the optimizer sees, and those that it never does.
    truth
        The true grades of a synthetic deposit. They are used only to score schedules.
    variograms
        Under "grade" and "score", where the grades came from samples.
    checks, notes
        Tables and sentences that say what was done to the data, and how well the realizations behave.
    """

    mine: Mine
    realizations: xr.DataArray
    validation: xr.DataArray | None = None
    ok: xr.DataArray | None = None
    ok_variance: xr.DataArray | None = None
    truth: xr.DataArray | None = None
    variograms: dict[str, Variogram] = field(default_factory=dict)
    checks: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def etype(self) -> xr.DataArray:
        """The mean of the realizations."""
        return self.realizations.mean("realization")

    @property
    def models(self) -> tuple[ModelName, ...]:
        return ("etype", "stochastic") if self.ok is None else ("ok", "etype", "stochastic")

    def grades_for(self, model: str) -> Floats:
        """The grades that a model is given."""
        if model not in LABELS:
            raise InputError(f'model "{model}" should be one of {", ".join(LABELS)}')
        if (grades := {"ok": self.ok, "etype": self.etype, "stochastic": self.realizations}[model]) is None:
            raise InputError("the OK model needs kriged grades: name a table under [grades] as ok")
        return np.asarray(grades)

    def table(self) -> pd.DataFrame:
        """One row for each stope: its estimates, and the percentiles of its realizations."""
        low, high = np.quantile(self.realizations, [0.1, 0.9], axis=1)
        columns = {"ok": self.ok, "etype": self.etype, "p10": low, "p90": high, "truth": self.truth}
        known = {name: np.asarray(values) for name, values in columns.items() if values is not None}
        return pd.DataFrame(known, index=pd.Index(self.mine.stope_ids, name="id"))

    def __repr__(self) -> str:
        stopes, count = self.realizations.shape
        return f"Estimate({stopes} stopes, {count} realizations, mean {float(self.etype.mean()):.2f} g/t)"

    def _repr_html_(self) -> str:
        summary = self.table().describe().loc[["mean", "std", "min", "max"]]
        return f"<p>{self!r}</p>" + summary.to_html(float_format="{:.2f}".format)
