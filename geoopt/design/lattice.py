"""Design stopes as a lattice of upright boxes, placed for the most value."""

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Bools, Floats, Ints
from geoopt.design.settings import Design, usual_density
from geoopt.drillholes.samples import Samples
from geoopt.errors import InputError
from geoopt.geostats.blocks import box_axes
from geoopt.geostats.kriging import krige
from geoopt.geostats.neighbourhood import Neighbourhood
from geoopt.geostats.variogram import Variogram
from geoopt.mine.geometry import SIZE_COLUMNS
from geoopt.sizes import MOST_NODES, MOST_STOPES, refuse_above

_CELLS = np.array([4, 4, 6])  # A stope is judged on this many cells, and the lattice moves by whole cells.


def _long_axis(points: Floats) -> float:
    east, north = np.linalg.eigh(np.cov(points[:, :2].T))[1][:, -1]
    return float(np.round(np.degrees(np.arctan2(east, north))) % 180)


def _among(samples: KDTree, points: Floats, radius_m: float, margin_m: float) -> Bools:
    """Whether each point lies within the spread of the samples around it, on each of their principal axes.

    This lets ore be interpolated between holes, but not extrapolated out of a vein into its walls.
    """
    nearest = samples.query(points, 64, distance_upper_bound=radius_m)[1]
    offsets = samples.data[np.where(nearest < samples.n, nearest, nearest[:, :1] % samples.n)] - points[:, None]
    centred = offsets - offsets.mean(axis=1, keepdims=True)
    along = offsets @ np.linalg.eigh(centred.transpose(0, 2, 1) @ centred)[1]
    return np.asarray(((along.min(axis=1) <= margin_m) & (along.max(axis=1) >= -margin_m)).all(axis=1))


def _known_cells(local: Floats, excluded: Floats, cell: Floats, reach_m: float, drilled: bool) -> Ints:
    """The indices of the cells that are near a sample, no nearer to an excluded one, and among the samples."""
    cells, steps = np.unique(local // cell, axis=0).astype(np.int64), np.ceil(reach_m / cell + 0.5)
    for axis in range(3):
        refuse_above(
            len(cells) * (2 * steps[axis] + 1), 8 * MOST_NODES, "design cells", "raise stope_m or lower support_m"
        )
        shifts = np.arange(-int(steps[axis]), int(steps[axis]) + 1)[:, None] * np.eye(3, dtype=np.int64)[axis]
        cells = pd.DataFrame((cells[:, None] + shifts).reshape(-1, 3)).drop_duplicates().to_numpy()
    distance, nearest = KDTree(np.vstack([local, excluded])).query((cells + 0.5) * cell, distance_upper_bound=reach_m)
    cells = cells[np.isfinite(distance) & (nearest < len(local))]
    if not drilled:
        return np.asarray(cells)
    thinned = KDTree(pd.DataFrame(local).groupby(list((local // (reach_m / 6)).T)).mean().to_numpy())
    parts = np.array_split((cells + 0.5) * cell, len(cells) // 10_000 + 1)
    return np.asarray(cells[np.concatenate([_among(thinned, part, 2.5 * reach_m, cell.min() / 2) for part in parts])])


def _lattice(cells: Ints, grades: Floats, offset: Ints, design: Design) -> pd.DataFrame:
    """The stopes of one placing that pay, with their value in grams above the cut-off per tonne of a stope."""
    table = pd.DataFrame((cells - offset) // _CELLS, columns=["i", "j", "k"]).assign(known=1.0, metal=grades)
    stopes = (table.groupby(["i", "j", "k"]).sum() / _CELLS.prod()).reset_index()
    stopes["value"] = stopes["metal"] - design.cutoff
    return stopes[(stopes["value"] > 0) & (stopes["known"] >= design.min_supported)]


def _table(lattice: pd.DataFrame, corner: Floats, azimuth: float, design: Design) -> pd.DataFrame:
    refuse_above(len(lattice), MOST_STOPES, "designed stopes", "raise stope_m or the cut-off")
    lattice = lattice.sort_values(["k", "j", "i"], ascending=[False, True, True])
    index, size = lattice[["i", "j", "k"]].to_numpy(), np.array(design.stope_m)
    # The periphery is judged in the plane of the orebody, since a vein one stope thick has no inside otherwise.
    present, steps = set(map(tuple, index)), np.eye(3, dtype=int)
    enclosed = np.array([[{tuple(at + step), tuple(at - step)} <= present for step in steps] for at in index])
    inside = enclosed[:, np.argsort(enclosed.sum(axis=0), kind="stable")[1:]].all(axis=1)
    tonnes = size.prod() * usual_density(design)
    stopes = pd.DataFrame((corner + (index + 0.5) * size @ box_axes(azimuth)).round(3), columns=["x", "y", "z"])
    stopes.insert(0, "id", [f"S{n + 1:0{max(3, len(str(len(index))))}d}" for n in range(len(index))])
    stopes.insert(1, "level", (np.unique(-index[:, 2], return_inverse=True)[1] + 1).astype(str))
    stopes[SIZE_COLUMNS] = size
    stopes["ore_t"] = (tonnes * lattice["known"].to_numpy()).round()
    stopes["waste_t"] = tonnes.round() - stopes["ore_t"]
    return stopes.assign(dilution=np.where(inside, design.dilution_inside, design.dilution_periphery), azimuth=azimuth)


def design_stopes(
    samples: Samples,
    variogram: Variogram,
    design: Design | None = None,
    neighbourhood: Neighbourhood | None = None,
    excluded: Floats | None = None,
) -> pd.DataFrame:
    """Design stopes as the most valuable placing of a lattice of upright boxes.

    A stope is kept if enough of it is known, and its kriged grade is above the cut-off with the unknown part counted
    as barren.

    Parameters
    ----------
    samples, variogram, neighbourhood
        As for ``geoopt.geostats.krige``, with grades in g/t.
    design
        The size of the boxes, and the cut-off.
    excluded
        The x, y and z of samples in other domains. Rock that is nearer to one of them is unknown.

    Returns
    -------
    pandas.DataFrame
        A stope table.

    Raises
    ------
    InputError
        If no stope is above the cut-off, or there would be too many.
    """

    def kriged(points: Floats) -> Floats:
        return krige(samples, points, variogram, neighbourhood).estimate

    return lattice_stopes(samples.points, kriged, design or Design(), excluded, "kriged")


def lattice_stopes(
    sampled: Floats,
    grade_at: Callable[[Floats], Floats],
    design: Design,
    excluded: Floats | None = None,
    source: str = "estimated",
) -> pd.DataFrame:
    """The same from the sampled points, and any estimate of the grade at points. It may give NaN for unknown rock."""
    origin = sampled.min(axis=0)
    cell, others = (np.array(design.stope_m) / _CELLS, np.zeros((0, 3)) if excluded is None else excluded - origin)
    best, richest = None, 0.0
    for azimuth in [design.azimuth] if design.azimuth is not None else dict.fromkeys([90.0, _long_axis(sampled)]):
        axes = box_axes(azimuth)
        cells = _known_cells(
            ((sampled - origin) @ axes.T).round(6), others @ axes.T, cell, design.reach_m, source != "block"
        )
        if not len(cells):
            continue
        grades = grade_at(origin + (cells + 0.5) * cell @ axes)
        cells, grades = cells[np.isfinite(grades)], grades[np.isfinite(grades)]
        richest = grades.max(initial=richest)
        for offset in map(np.array, itertools.product(*map(range, _CELLS))):
            lattice = _lattice(cells, grades, offset, design)
            if (value := round(lattice["value"].sum(), 6)) > (best[0] if best else 0):
                best = value, lattice, origin + offset * cell @ axes, azimuth
    if best is None:
        raise InputError(
            f"no stope is above design.{design.cutoff_name} = {design.cutoff:g} {design.cutoff_unit} "
            f"with {design.min_supported:.0%} of it "
            f"within design.support_m = {design.reach_m:.1f} of a sample; "
            f"the highest {source} grade is {richest:.2f} {design.cutoff_unit}"
        )
    return _table(*best[1:], design)
