"""Whether a stope's walls would stand, from their hydraulic radius and the rock's stability number."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pydantic import field_validator
from scipy.special import expit

from geoopt.arrays import Floats
from geoopt.geostats.blocks import box_axes
from geoopt.mine.geometry import BODY, azimuths, sizes, solids_of
from geoopt.mine.solids import QUADS, Solid
from geoopt.settings import NonNegative, Number, Positive, Settings

WALLS = ("hanging", "foot", "back")
SLOUGHING = "sloughing"
"""The column of the stope table that says how much of its dilution is from walls that fail."""


class ByWall(Settings):
    hanging: Positive
    foot: Positive
    back: Positive


class RockMass(Settings):
    """The study file's ``[rock]``.

    A wall of hydraulic radius R fails with the chance 1 / (1 + exp(a − b ln R + c ln N)). The default ``coefficients``
    a, b and c are our logistic fit to 426 walls of the extended Mathews case histories.
    """

    stability_number: ByWall
    sloughing_m: NonNegative = 2.0
    coefficients: tuple[Number, Number, Number] = (3.80, 3.08, 1.41)

    @field_validator("stability_number", mode="before")
    @classmethod
    def _of_every_wall(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | ByWall) else dict.fromkeys(WALLS, given)

    def chance_of_failing(self, radius_m: Floats | float, number: Floats | float) -> Floats:
        """Of a wall with this hydraulic radius and stability number.

        >>> RockMass(stability_number=10).chance_of_failing(6.8, 10).round(2).item()
        0.24
        """
        a, b, c = self.coefficients
        return np.asarray(expit(b * np.log(radius_m) - c * np.log(number) - a))


def _quads(solid: Solid, axes: Floats) -> Floats:
    """The hanging wall, the footwall and the back, each as four corners. A mesh is taken as a leaning box."""
    if (corners := solid.corners) is None:
        local = (solid.surface(2000)[0] - solid.centre) @ axes.T
        lean, (low, high) = np.polyfit(local[:, 2], local[:, 1], 1)[0], np.quantile(local, [0, 1], axis=0)
        half_m, ring = solid.volume / (high - low)[[0, 2]].prod() / 2, ((0, -1), (1, -1), (1, 1), (0, 1))
        box = [((low, high)[end][0], side * half_m + lean * z, z) for z in (low[2], high[2]) for end, side in ring]
        corners = solid.centre + np.array(box) @ axes
    quads = corners[QUADS]
    normals = np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1])
    normals *= np.sign(((quads.mean(axis=1) - solid.centre) * normals).sum(axis=1))[:, None]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-9)
    sides = 2 + np.argsort(-abs(normals[2:] @ axes[1]), kind="stable")[:2]
    return np.asarray(quads[[*sides[np.argsort(-normals[sides, 2], kind="stable")], normals[:2, 2].argmax()]])


def wall_table(stopes: pd.DataFrame, rocks: Mapping[str, RockMass]) -> pd.DataFrame | None:
    """Three rows for each stope whose rock is known, which end with the coefficients that were used.

    ``rocks`` are by body, and that of "" is for any other.
    """
    bodies, tables = stopes[BODY].fillna("").astype(str) if BODY in stopes else pd.Series("", stopes.index), []
    for body, rows in bodies.groupby(bodies.to_numpy()).indices.items():
        if (rock := rocks.get(str(body), rocks.get(""))) is None:
            continue
        own = stopes.iloc[rows]
        quads = np.vstack(list(map(_quads, solids_of(own), box_axes(azimuths(own)))))
        area_m2 = np.linalg.norm(np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1]), axis=1) / 2
        radius_m = np.maximum(area_m2 / np.linalg.norm(quads - np.roll(quads, 1, axis=1), axis=2).sum(axis=1), 1e-6)
        number = np.tile([getattr(rock.stability_number, wall) for wall in WALLS], len(own))
        table = pd.DataFrame({"id": np.repeat(own["id"].to_numpy(), 3), "wall": WALLS * len(own), "area_m2": area_m2})
        chance = rock.chance_of_failing(radius_m, number)
        table = table.assign(hydraulic_radius_m=radius_m, stability_number=number, chance_of_failing=chance)
        table = table.assign(overbreak_m=chance * rock.sloughing_m, **dict(zip("abc", rock.coefficients, strict=True)))
        tables.append(table.set_axis(np.repeat(rows, 3)))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True) if tables else None


def with_sloughing(stopes: pd.DataFrame, rocks: Mapping[str, RockMass]) -> pd.DataFrame:
    """The stopes, with the expected overbreak of their walls as barren dilution, in place of any that they had."""
    if (walls := wall_table(stopes, rocks)) is None:
        return stopes
    fallen_m3 = (walls["area_m2"] * walls["overbreak_m"]).groupby(walls["id"]).sum().reindex(stopes["id"]).fillna(0)
    stated = stopes["dilution"] - (stopes[SLOUGHING].fillna(0) if SLOUGHING in stopes else 0)
    share = np.minimum(fallen_m3.to_numpy() / sizes(stopes).prod(axis=1), 1 - stated).round(4)
    return stopes.assign(dilution=(stated + share).round(6), **{SLOUGHING: share})
