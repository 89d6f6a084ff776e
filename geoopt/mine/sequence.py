"""The order in which stopes follow each other: along their rows, and from level to level."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import networkx as nx
import numpy as np
import pandas as pd
from pydantic import Field

from geoopt.arrays import Floats, Ints
from geoopt.mine.geometry import SOLID, along_and_across, centres, districts, sizes
from geoopt.settings import NonNegative, Number, Positive, Settings

VEER = 0.35  # How far a row of solids may wander across strike, for each metre along it.


class Layout(Settings):
    """The study file's ``[layout]``: how development and the order of the stopes are generated.

    Parameters
    ----------
    method
        "drawn" gives 3-D centre lines, and is the default for solids. "schematic" gives only lengths.
    sequence
        Each row is mined outward from the level's centre, or from its start or end along the stopes' azimuth; in
        "retreat" from both ends to the central access; or with every other stope first, as "primary-secondary".
    direction
        A stope waits for those that touch it from below, or from above. By default the levels are independent.
    portal_z
        The elevation at which the decline starts. By default the surface, or without one just over the stopes.
    surface
        A file of the topography, or "collars". By default drawn development takes the collars, if there are any.
    crosscut_m
        Of each crosscut, which is how far the drives stand from the stopes.
    adjacency_gap_m
        Stopes whose faces are at most this far apart are adjacent.
    decline_gradient
        The metres that a ramp falls in each metre along it.
    portal
        The easting and the northing of the only portal. By default the portals are chosen.
    existing
        A drawing of the centre lines that are already driven, and cost nothing.
    access
        "longitudinal" drives in the ore, which is then mined in retreat. "transverse" drives in the footwall, with a
        crosscut to each stope. By default narrow bodies get the first.
    turning_radius_m, stand_off_m
        The tightest turn of a ramp, and the least rock between it and a stope.
    exits_apart_m
        The least distance between a stope's two ways to the surface.
    orepass_dip, raise_dip
        The least degrees from the horizontal of an ore pass, and of a ventilation raise.
    """

    method: Literal["drawn", "schematic"] | None = None
    sequence: Literal["centre-out", "from-start", "from-end", "retreat", "primary-secondary"] = "centre-out"
    direction: Literal["bottom-up", "top-down"] | None = None
    portal_z: Number | None = None
    surface: str | None = None
    decline_gradient: Annotated[Positive, Field(le=1)] = 0.125
    crosscut_m: Positive = 10.0
    adjacency_gap_m: Annotated[NonNegative, Field(le=100)] = 2.0
    portal: tuple[Number, Number] | None = None
    existing: str | None = None
    access: Literal["auto", "longitudinal", "transverse"] = "auto"
    turning_radius_m: Annotated[Number, Field(ge=5, le=100)] = 15.0
    stand_off_m: Annotated[NonNegative, Field(le=200)] = 20.0
    exits_apart_m: Annotated[NonNegative, Field(le=500)] = 30.0
    orepass_dip: Annotated[Number, Field(ge=30, le=85)] = 55.0
    raise_dip: Annotated[Number, Field(ge=30, le=85)] = 45.0


def rows_of(members: Ints, plan: Floats, size: Floats, veer: float = 0.0) -> list[Ints]:
    """A level's stopes in rows, each in order along strike. A stope joins the row that it continues best."""
    rows: list[list[int]] = []
    for k in members[np.lexsort((plan[members, 1], plan[members, 0]))]:
        ends = [row[-1] for row in rows]
        along, across = abs(plan[k] - plan[ends]).T
        # A wandering vein stays one row. Stopes side by side, or a whole width apart, are in different rows.
        reach = 0.45 * (size[k, 1] + size[ends, 1]) + veer * np.minimum(along, size[k, 0])
        fits = (along >= (size[k, 0] + size[ends, 0]) / 4) & (across < reach)
        if fits.any():
            rows[np.where(fits, across, np.inf).argmin()].append(k)
        else:
            rows.append([k])
    return sorted((np.array(row) for row in rows), key=lambda row: plan[row, 1].mean())


def entry_of(along: Floats, layout: Layout) -> float:
    """Where along strike a level is entered."""
    along = np.sort(along)
    middle = along[abs(along - (along[0] + along[-1]) / 2).argmin()]
    return float({"from-start": along[0], "from-end": along[-1]}.get(layout.sequence, middle))


def _along_row(row: Ints, along: Floats, length_m: float, entry: float, layout: Layout) -> list[tuple[int, int]]:
    if layout.sequence == "primary-secondary":
        # Counting from one end of the mine puts primaries above primaries.
        place = np.round((along[row] - along.min()) / length_m).astype(int)
        neighbours = [(a, b) for a, b in itertools.pairwise(range(len(row))) if place[b] == place[a] + 1]
        return [(row[b], row[a]) if place[a] % 2 else (row[a], row[b]) for a, b in neighbours]
    first = int(abs(along[row] - entry).argmin())
    outward = [pair for side in (row[first:], row[first::-1]) for pair in itertools.pairwise(side)]
    return [(outer, inner) for inner, outer in outward] if layout.sequence == "retreat" else outward


def stacked_pairs(stopes: pd.DataFrame, adjacent: Ints) -> Ints:
    """The adjacent stopes of which one stands on the other, as rows of the lower and the upper."""
    plan, size, height = along_and_across(stopes), sizes(stopes), centres(stopes)[:, 2]
    level, (a, b) = stopes["level"].astype(str).to_numpy(), adjacent.reshape(-1, 2).T
    rise = abs(height[a] - height[b]) / ((size[a, 2] + size[b, 2]) / 2)
    in_one_column = (abs(plan[a] - plan[b]) < np.minimum(size[a, :2], size[b, :2]) / 2).all(axis=1)
    # In a dipping vein the upper stope is offset too. In a flat body, neighbours at different heights stand abreast.
    on_next_level = (level[a] != level[b]) & (not has_uneven_floors(stopes))
    stacked = (rise > 0.5) & (in_one_column | on_next_level)
    return np.where((height[a] < height[b])[:, None], np.column_stack([a, b]), np.column_stack([b, a]))[stacked]


def has_uneven_floors(stopes: pd.DataFrame) -> bool:
    """Whether the stopes are solids whose floors follow the ore, rather than lie on their levels."""
    if SOLID not in stopes:
        return False
    floors = pd.Series([solid.bounds[0, 2] for solid in stopes[SOLID]]).groupby(stopes["level"].astype(str).to_numpy())
    return bool((floors.max() - floors.min()).max() > stopes["height_m"].mean() / 4)


def _without_cycles(along_rows: list[tuple[int, int]], stacked: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Where the order of a row contradicts that of the stacks, the stacks prevail."""
    if nx.is_directed_acyclic_graph(nx.DiGraph(along_rows + stacked)):
        return along_rows + stacked
    graph = nx.DiGraph(stacked)
    for before, after in along_rows:
        if not (before in graph and after in graph and nx.has_path(graph, after, before)):
            graph.add_edge(before, after)
    return list(graph.edges)


def _in_rows(stopes: pd.DataFrame, layout: Layout) -> Iterator[tuple[int, int]]:
    plan, size, height = along_and_across(stopes), sizes(stopes), centres(stopes)[:, 2]
    level = stopes["level"].astype(str).to_numpy()
    for name in sorted(set(level), key=lambda name: (-height[level == name].mean(), name)):
        members = np.flatnonzero(level == name)
        entry = entry_of(plan[members, 0], layout)
        for row in rows_of(members, plan, size, VEER if SOLID in stopes else 0.0):
            yield from _along_row(row, plan[:, 0], float(np.median(size[:, 0])), entry, layout)


def stope_order(
    stopes: pd.DataFrame, layout: Layout, adjacent: Ints, parts: Sequence[tuple[Ints, Layout]] = ()
) -> list[tuple[str, str]]:
    """Pairs of stopes, of which the first must be mined out before the second starts.

    ``parts`` are the districts, each with its own sequence. By default they all have the layout's.
    """
    along_rows = [
        (int(own[before]), int(own[after]))
        for own, own_layout in parts or [(own, layout) for own in districts(stopes)]
        for before, after in _in_rows(stopes.iloc[own], own_layout)
    ]
    stacked = [(lower, upper) for lower, upper in stacked_pairs(stopes, adjacent).tolist()] if layout.direction else []
    if layout.direction == "top-down":
        stacked = [(upper, lower) for lower, upper in stacked]
    ids = [str(name) for name in stopes["id"]]
    return [(ids[before], ids[after]) for before, after in _without_cycles(along_rows, stacked)]
