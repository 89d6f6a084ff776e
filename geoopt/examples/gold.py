"""A synthetic gold deposit matched to the paper's Tables 1 and 2, with a known true grade for every stope."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from geoopt.arrays import Floats
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.variogram import Structure, Variogram
from geoopt.mine.geometry import centres, sizes

TABLE_1 = Variogram(nugget=0.5, structures=[Structure(sill=0.5, ranges=(147.5, 38.5, 105.0), angles=(90, 0, 0))])
"""The paper's variogram of normal scores, with its ranges read in stope units."""

_LOWEST, _MEAN, _HIGHEST = 1.40, 3.05, 5.34
_LENGTH_M, _HEIGHT_M, _TOP_M, _STOPE_T = 25.0, 30.0, -100.0, 24_000
_SAMPLE_M, _STAND_OFF_M, _CELL_M = 1.5, 60.0, 5.0


class Deposit(NamedTuple):
    """Tables of stopes, of drill samples (hole, from, to, x, y, z, au) and of true stope grades (id, grade)."""

    stopes: pd.DataFrame
    samples: pd.DataFrame
    truth: pd.DataFrame


def vein_of_stopes(levels: int, columns: int, random: np.random.Generator) -> pd.DataFrame:
    level, column = np.divmod(np.arange(levels * columns), columns)
    width = random.uniform(10, 12, len(level)).round(2)
    edge = np.isin(level, (0, levels - 1)) | np.isin(column, (0, columns - 1))
    place = {"x": (column + 0.5) * _LENGTH_M, "y": 0.0, "z": _TOP_M - (level + 0.5) * _HEIGHT_M}
    names = [f"S{n + 1:0{max(3, len(str(len(level))))}d}" for n in range(len(level))]
    size = {"length_m": _LENGTH_M, "width_m": width, "height_m": _HEIGHT_M}
    tonnes = {
        "ore_t": (width / width.mean() * _STOPE_T).round(),
        "waste_t": 0.0,
        "dilution": np.where(edge, 0.10, 0.05),
    }
    return pd.DataFrame({"id": names, "level": (level + 1).astype(str), **place, **size, **tonnes})


def drilled_in_fans(levels: int, columns: int, spacing_m: float, random: np.random.Generator) -> pd.DataFrame:
    """Fans from hanging-wall drill stations, aimed at a staggered grid and missing it a little."""
    extent = np.array([columns * _LENGTH_M, levels * _HEIGHT_M])
    across, down = np.maximum(np.round(extent / spacing_m), 1).astype(int)
    row, column = np.divmod(np.arange(across * down), across)
    aim = np.column_stack([column + 0.25 + row % 2 / 2, row + 0.5]) + random.normal(0, 0.15, (len(row), 2))
    aim = np.clip(aim / [across, down], 0, 1) * extent
    station = (aim // [75.0, 90.0] + 0.5) * [75.0, 90.0]
    holes = []
    for number, ((x, depth), (station_x, station_depth)) in enumerate(zip(aim, station, strict=True), 1):
        collar = np.array([station_x, -_STAND_OFF_M, _TOP_M - station_depth])
        ray = np.array([x, 0.0, _TOP_M - depth]) - collar
        reach = np.linalg.norm(ray)
        count = round(11.0 * reach / _STAND_OFF_M / _SAMPLE_M)
        top = round(reach - count * _SAMPLE_M / 2, 1) + np.arange(count) * _SAMPLE_M
        hole = pd.DataFrame(collar + (top + _SAMPLE_M / 2)[:, None] * ray / reach, columns=["x", "y", "z"])
        holes.append(pd.DataFrame({"hole": f"DH{number:03d}", "from": top, "to": top + _SAMPLE_M}).join(hole))
    return pd.concat(holes, ignore_index=True).round(2)


def _grades(scores: Floats, shape: Floats) -> Floats:
    """Lognormal, but with a slope that may differ between the two tails."""
    centre, slope, bend = shape
    return np.asarray(np.exp(centre + slope * (scores + bend * np.hypot(scores, 1))))


def synthetic_deposit(
    seed: int = 2,
    spacing_m: float = 40.0,
    *,
    levels: int = 8,
    stopes_per_level: int = 15,
    variogram: Variogram = TABLE_1,
) -> Deposit:
    """A steep vein of stopes, its true grades, and drilling at about the given spacing.

    The truth depends on the seed but not on the drilling. It is a Gaussian field from GSTools' spectral method,
    which shares nothing with our simulation, transformed so that stope grades come close to Table 2's.

    Parameters
    ----------
    seed
        Another gives another true deposit.
    spacing_m
        Between the holes.
    levels, stopes_per_level
        The size of the mine.
    variogram
        Of the true normal scores.

    Returns
    -------
    Deposit
        Three tables: ``stopes``, ``samples`` and ``truth``, with grades in g/t.
    """
    import gstools  # Late, since it is slow to import.

    random = np.random.default_rng([seed, 0])
    stopes = vein_of_stopes(levels, stopes_per_level, random)
    blocks = Blocks.boxes(centres(stopes), sizes(stopes), _CELL_M)
    fields = [gstools.SRF(part.to_gstools(), seed=int(random.integers(2**31))) for part in variogram.structures]

    def scores_at(points: Floats, random: np.random.Generator) -> Floats:
        smooth = sum(field.unstructured(points.T) for field in fields)
        return np.asarray(smooth + random.normal(0, variogram.nugget**0.5, len(points)))

    scores = scores_at(blocks.nodes, random)

    def misfit(shape: Floats) -> Floats:
        true = blocks.average(_grades(scores, shape))
        return np.log([true.min() / _LOWEST, true.mean() / _MEAN, true.max() / _HIGHEST]) * [1, 20, 1]

    shape = least_squares(misfit, [1.0, 0.4, 0.0], bounds=([-2, 0.05, -0.4], [3, 1.5, 0.4])).x
    random = np.random.default_rng([seed, 1, round(100 * spacing_m)])
    samples = drilled_in_fans(levels, stopes_per_level, spacing_m, random)
    samples["au"] = _grades(scores_at(samples[["x", "y", "z"]].to_numpy(), random), shape).round(2)
    return Deposit(
        stopes, samples, pd.DataFrame({"id": stopes["id"], "grade": blocks.average(_grades(scores, shape)).round(3)})
    )
