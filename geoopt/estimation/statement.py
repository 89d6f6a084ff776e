"""The statement of a resource: its tonnes and metal by body, class and cut-off, and what of it the stopes take."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.design.settings import changed_design
from geoopt.elements import content_in
from geoopt.estimation.estimate import Estimate
from geoopt.estimation.inventory import Inventory, as_model
from geoopt.estimation.settings import Methods
from geoopt.mine.block_model import class_shares_in
from geoopt.mine.classes import CLASS, CLASSES
from geoopt.mine.geometry import BODY, SOLID, sizes
from geoopt.mine.surface import surface_z

ALL, UNCLASSED = "all", "unclassed"
_CUTOFFS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 3.0)  # times the design's
_ENDS = {"p10": 0.1, "p90": 0.9}


def _classes(rock: Inventory) -> Any:
    return np.full(len(rock.centres), UNCLASSED) if rock.ranks is None else np.array(CLASSES)[rock.ranks]


def block_table(rock: Inventory, methods: Methods) -> pd.DataFrame:
    """As blocks.parquet has it. ``ore_t`` is the part of each block that is expected to be in the resource."""
    table = pd.DataFrame(np.hstack([rock.centres, rock.sizes]), columns=["x", "y", "z", "dx", "dy", "dz"])
    table = table.assign(body=rock.bodies, chance=rock.chance, density=rock.density, ore_t=rock.tonnes.mean(axis=1))
    if rock.ranks is not None:
        table[CLASS] = _classes(rock)
    names = [
        f"{metal.name}_{'pct' if metal.unit == '%' else 'gpt'}" if metal.name else "au_gpt" for metal in methods.metals
    ]
    return table.assign(**dict(zip(names, rock.grades, strict=True)))


def _judged(metal: Floats, tonnes: Floats, methods: Methods) -> Floats:
    """The grade of each block's ore, in the unit of the cut-off."""
    return methods.against_cutoff(methods.metals.joined(metal / np.maximum(tonnes, 1e-9)))


def _figures(sums: Floats, methods: Methods) -> dict[str, float]:
    """From the tonnes and then each metal, by realization."""

    def spread(name: str, values: Floats, mean: float) -> dict[str, float]:
        return {name: mean} | {f"{name}_{end}": float(np.quantile(values, at)) for end, at in _ENDS.items()}

    tonnes, has_any = sums[0], sums[0] > 0
    row = spread("tonnes", tonnes, tonnes.mean())
    for metal, own in zip(methods.metals, sums[1:], strict=True):
        grades = own[has_any] / tonnes[has_any] if has_any.any() else np.zeros(1)
        row |= spread(metal.column("grade"), grades, own.mean() / max(tonnes.mean(), 1e-9))
        row |= spread(metal.column("content"), own * content_in(metal.unit), own.mean() * content_in(metal.unit))
    return row


def statement(rock: Inventory, methods: Methods) -> pd.DataFrame:
    """As resources.csv has it. Each realization has its own blocks above a cut-off."""
    judged, rows = _judged(rock.metal, rock.tonnes, methods), []
    bodies, classes = np.asarray(rock.bodies), _classes(rock)
    names = [ALL, *dict.fromkeys(rock.bodies)], [ALL, *(name for name in (*CLASSES, UNCLASSED) if name in classes)]
    groups = list(itertools.product(*names))
    members = np.array(
        [((bodies == body) | (body == ALL)) & ((classes == name) | (name == ALL)) for body, name in groups]
    )
    for cutoff in np.unique(np.round(np.multiply(_CUTOFFS, methods.design.cutoff), 6)):
        is_above = judged >= cutoff if cutoff else np.ones(judged.shape, dtype=bool)
        sums = np.array([members @ (amount * is_above).astype(float) for amount in (rock.tonnes, *rock.metal)])
        for number, (body, name) in enumerate(groups):
            rows.append({"body": body, CLASS: name, "cutoff": cutoff} | _figures(sums[:, number], methods))
    return pd.DataFrame(rows).sort_values(["body", CLASS], kind="stable", ignore_index=True, key=_all_first)


def _all_first(names: pd.Series) -> pd.Series:
    return names.map({name: place for place, name in enumerate(names.unique())})


def _overbreak(stopes: pd.DataFrame, methods: Methods) -> Floats:
    """The share of each designed slice that is its walls' overbreak."""
    if SOLID not in stopes or methods.design.method != "slice":
        return np.zeros(len(stopes))
    designs = {name: changed_design(methods.design, body.design) for name, body in methods.bodies.items()}
    walls = [designs.get(body, methods.design).overbreak_m for body in stopes.get(BODY, [""] * len(stopes))]
    across_m = np.minimum(sizes(stopes)[:, 1], sizes(stopes)[:, 2])
    return np.minimum([wall.hanging + wall.foot for wall in walls] / across_m, 1.0)


def _steps(rock: Inventory, grades: Estimate, methods: Methods) -> Iterator[tuple[str, Floats]]:
    """The tonnes and then each metal: of the resource, and what is taken off it on the way to the stopes."""
    tonnes, metal = rock.tonnes.mean(axis=1), rock.metal.mean(axis=2, dtype=float)
    amounts = np.vstack([tonnes, metal])
    yield "resource", amounts.sum(axis=1)
    is_stopes = np.array_equal(rock.centres, grades.mine.stopes[["x", "y", "z"]].to_numpy(float))
    in_stopes = np.ones(len(tonnes)) if is_stopes else np.minimum(_volumes_taken(rock, grades, methods), 1.0)
    is_poor = _judged(metal, tonnes, methods) < methods.design.cutoff
    is_shallow = np.zeros(len(tonnes), dtype=bool)
    if methods.design.crown_m and methods.site.surface is not None:
        is_shallow = rock.centres[:, 2] > surface_z(methods.site.surface, rock.centres) - methods.design.crown_m
    is_far = np.zeros(len(tonnes), dtype=bool) if rock.is_extrapolated is None else rock.is_extrapolated
    reasons = np.select([is_poor, is_shallow, is_far], ["cutoff", "crown", "extrapolated"], "shapes")
    for step in ("cutoff", "crown", "extrapolated", "shapes"):
        yield step, -amounts @ ((reasons == step) * (1 - in_stopes))
    mine = grades.mine
    overbreak_t = _overbreak(mine.stopes, methods) @ mine.stopes["ore_t"].to_numpy(float)
    yield "overbreak", np.r_[overbreak_t, np.zeros(len(metal))]


def _volumes_taken(rock: Inventory, grades: Estimate, methods: Methods) -> Floats:
    """The share of each block's ore that lies in stopes. A stope follows the ore, so it takes that part first."""
    stopes = grades.mine.stopes
    taken_m3 = sizes(stopes).prod(axis=1) @ as_model(rock, methods.metals).shares(stopes)
    return np.asarray(taken_m3 / np.maximum(rock.sizes.prod(axis=1) * rock.chance, 1e-9))


def with_resource(grades: Estimate, rock: Inventory, methods: Methods, sets_classes: bool = True) -> Estimate:
    """The estimate with its blocks and its statement. A stope table's own classes come before those of the blocks."""
    columns = ["tonnes", *(metal.column("metal") for metal in methods.metals)]
    steps = pd.DataFrame.from_dict(dict(_steps(rock, grades, methods)), "index", columns=columns)
    checks = replace(
        grades.checks, resources=statement(rock, methods), to_stopes=steps.rename_axis("step").reset_index()
    )
    arrays, notes = grades.arrays, grades.notes
    if rock.is_extrapolated is not None:
        share = np.average(rock.is_extrapolated, weights=rock.tonnes.mean(axis=1))
        notes += (
            f"The resource is stated on blocks of {rock.sizes[0, 0]:g} m. {share:.0%} of its tonnes are extrapolated: "
            "they lie past the outer holes, or far from any.",
        )
    if sets_classes and CLASS not in grades.mine.stopes:
        arrays = replace(arrays, classes=class_shares_in(as_model(rock, methods.metals), grades.mine.stopes))
    blocks = None if rock.axes is None else block_table(rock, methods)
    return replace(grades, arrays=arrays, checks=checks, blocks=blocks, notes=notes)
