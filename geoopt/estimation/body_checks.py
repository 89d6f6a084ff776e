"""The tables and sentences that describe the bodies, and the rich core that no stope takes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from geoopt.design.candidates import Candidates
from geoopt.design.outcome import IN_VALUE
from geoopt.design.settings import changed_design
from geoopt.estimation.assayed import Assayed
from geoopt.estimation.designing import density_at
from geoopt.estimation.joint import JointModel
from geoopt.estimation.ore import Geology
from geoopt.estimation.settings import Methods
from geoopt.geology.intercepts import intercepts_of, ore_by_assays
from geoopt.mine.geometry import BODY, holders, solids_of

_SAMPLED = 20_000
_PLAIN_M = 10.0  # Core with no assay is drawn in pieces of this length.
_MOST_ASSAYS = 10_000  # that are drawn. Past this, those that follow each other are averaged.
_SKIN_POINTS = 200
_TAKEN = 0.5  # An intercept is in the stopes if this share of it is.


def body_table(geology: Geology, model: JointModel, stopes: pd.DataFrame, methods: Methods) -> pd.DataFrame:
    """A body dips to the right of its strike. Its tonnes are those that are expected, at any grade."""
    rows = []
    for number, (name, shape) in enumerate(geology.bodies.modelled):
        points, units = shape.filling.points, model.rocks.part_of_domain == number
        some = points[np.random.default_rng(0).permutation(len(points))[:_SAMPLED]]
        metres = [unit.by_metal[0].lengths.sum() for unit in model.units if unit.body == name]
        density = np.full(len(some), np.average(model.rocks.densities[units], weights=metres))
        weights = model.rocks.part_chances(some)[number] * density_at(some, density, geology.assayed, methods)
        row = {"body": name, "shape": shape.kind, "holes": shape.found.hole_count}
        row |= {"strike": round(shape.frame.strike) % 360, "dip": round(shape.frame.dip)}
        row["tonnes"] = round(weights.sum() / max(len(some), 1) * len(points) * shape.filling.cell_m3)
        if BODY in stopes:
            own = stopes[stopes[BODY] == name]
            row |= {"stopes": len(own), "stope_tonnes": round((own["ore_t"] + own["waste_t"]).sum())}
        rows.append(row | dict(zip("xyz", shape.frame.origin.round(1), strict=True)))
    return pd.DataFrame(rows)


def body_notes(table: pd.DataFrame, model: JointModel) -> Iterator[str]:
    for body in table.itertuples():
        kind = "is as its wireframe has it" if body.shape == "wireframe" else f"is modelled as a {body.shape}"
        yield (
            f"Body {body.body} {kind}. {body.holes} holes cut it, it strikes {body.strike}° and dips {body.dip}°, and "
            f"it holds about {body.tonnes / 1e3:,.0f} kt."
        )
    for unit in model.units:
        if len(unit.domains) > 1 and not unit.is_wall:
            yield f"In body {unit.body}, {', '.join(unit.domains)} are estimated as one, as their grades are alike."


def _in_unit(table: pd.DataFrame, methods: Methods) -> pd.DataFrame:
    return table if methods.design.cutoff_value is None else table.rename(columns=IN_VALUE)


def hole_traces(assayed: Assayed, methods: Methods) -> pd.DataFrame:
    """Stretches of the holes, each from x, y and z to x_end, y_end and z_end. One that was not assayed has no grade."""
    core, values = assayed.drilled_core(), assayed.piece_grades() @ methods.weights
    assayed_m = core.lengths[core.is_assayed].sum() / _MOST_ASSAYS
    steps = np.where(core.is_assayed, core.top // max(assayed_m, 1e-3), -1 - core.top // _PLAIN_M)
    opens = np.r_[True, (np.diff(steps) != 0) | (np.diff(core.holes) != 0)]
    first, last = np.flatnonzero(opens), np.flatnonzero(np.r_[opens[1:], True])
    grades = np.add.reduceat(values * core.lengths, first) / np.add.reduceat(core.lengths, first)
    ends = np.hstack([core.starts[first], core.ends[last]]).round(1)
    table = pd.DataFrame(ends, columns=["x", "y", "z", "x_end", "y_end", "z_end"])
    table.insert(0, "hole", np.array(core.names)[core.holes[first]])
    return _in_unit(table.assign(grade=np.where(core.is_assayed[first], grades.round(3), np.nan)), methods)


def _reasons(
    geology: Geology, pieces: NDArray[np.int64], candidates: Candidates, why: NDArray[np.object_], methods: Methods
) -> NDArray[np.object_]:
    """Why each of some pieces of the core lies in no stope, or ""."""
    bodies, points, solids = geology.bodies, geology.bodies.core.points[pieces], solids_of(candidates.stopes)
    holder, owner = holders(solids, points), bodies.of_piece[pieces]
    skins = np.vstack([solid.surface(_SKIN_POINTS)[0] for solid, fault in zip(solids, why, strict=True) if not fault])
    is_known = np.ones(len(pieces), dtype=bool)
    for number, (name, shape) in enumerate(bodies.modelled):
        own = changed_design(methods.design, methods.bodies[name].design if name in methods.bodies else {})
        margin_m = own.extrapolate_m - min(own.section_m, own.level_m) / 2
        is_known[owner == number] = shape.known(points[owner == number], own.support_m, margin_m)
    reasons = {
        "too few holes cut its body to give that a shape": (owner < 0) & bodies.is_ore[pieces],
        "it is not logged as ore" if geology.domains else "it lies outside the bodies": owner < 0,
        "it lies beside a stope, in its wall or in a pillar": KDTree(skins).query(points)[0] <= methods.design.pillar_m,
        "it lies at the edge of the drilling": ~is_known,
    }
    found = np.select(list(reasons.values()), list(reasons), "the rock around it is too thin or too poor to pay")
    of_stopes = np.array([f"its stope is {fault}" if fault else "" for fault in why], dtype=object)
    return np.where(holder >= 0, of_stopes[holder], found.astype(object))


def rich_intercepts(
    geology: Geology, candidates: Candidates, why: NDArray[np.object_], methods: Methods
) -> pd.DataFrame | None:
    """Runs of core that would pay over the least width of a stope, the richest first; and why any is in none."""
    core, design = geology.bodies.core, methods.design
    runs = intercepts_of(core, np.where(ore_by_assays(core, geology.values, max(design.cutoff, 1e-9)), 0, -1))
    if not len(pieces := np.flatnonzero(runs.of_piece >= 0)):
        return None
    names = np.array([*(body.name for body in geology.bodies.modelled), ""])[geology.bodies.of_piece[pieces]]
    table = pd.DataFrame({"body": names, "reason": _reasons(geology, pieces, candidates, why, methods)})
    table = table.assign(metres=core.lengths[pieces], metal=(core.lengths * geology.values)[pieces])
    rows = []
    for number, run in table.groupby(runs.of_piece[pieces]):
        metres, outside = run["metres"].sum(), run[run["reason"] != ""].groupby("reason")["metres"].sum()
        if run["metal"].sum() >= design.cutoff * max(metres, design.width_m.min):
            first, last, taken = runs.first[number], runs.last[number], 1 - outside.sum() / metres
            row = {"hole": core.names[core.holes[first]], "from": core.top[first], "to": core.bottom[last]}
            row |= {"length_m": metres, "grade": run["metal"].sum() / metres, "body": run["body"].mode()[0]}
            row |= {"in_stopes": taken, "reason": outside.idxmax() if taken < _TAKEN else ""}
            rows.append(row | dict(zip("xyz", runs.middles[number], strict=True)))
    if not rows:
        return None
    found = pd.DataFrame(rows).round(2)
    richest_first = np.argsort(-found["grade"] * found["length_m"], kind="stable")
    return _in_unit(found.iloc[richest_first].reset_index(drop=True), methods)


def intercept_notes(table: pd.DataFrame) -> Iterator[str]:
    metal = table.get("grade", table.get("value")) * table["length_m"]
    yield (
        f"The stopes hold {metal @ table['in_stopes'] / metal.sum():.0%} of the metal of the {len(table)} intercepts "
        f"that would pay. {(table['reason'] != '').sum()} of those lie mostly in no stope, and intercepts.csv says why."
    )
