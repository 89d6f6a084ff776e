"""Fresh synthetic deposits, whose number of bodies, shapes, distances and drilling all follow from a seed."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from geoopt.examples.bodies import WALL_GRADE, TrueBody, TrueDeposit

CUTOFF, DENSITY = 2.5, 2.8
KINDS = ("lens", "folded", "pipe", "pair", "blanket", "mass", "vein")
STUDY = f"""[samples]
collar = "collar.csv"
survey = "survey.csv"
assay = "assay.csv"
{{log}}
[simulation]
realizations = 20
validation_realizations = 100

[design]
cutoff_grade = {CUTOFF}
density_t_m3 = {DENSITY}

[layout]
surface = "topography.csv"
"""
LOG = 'intervals = "lithology.csv"\ndomains = ["QV", "QBX"]\n'


def _bodies_of(kind, place, random):
    def between(low, high):
        return float(random.uniform(low, high))

    spacing, dip = between(22, 45), between(50, 88)
    size = between(160, 300), between(110, 190), between(7, 16)
    body = TrueBody(
        centre=(*place, 0.0),
        strike=between(0, 360),
        dip=dip,
        size_m=size,
        grade=between(4.5, 8),
        spacing_m=(spacing * between(1, 1.4), spacing * between(0.7, 1)),
        squareness=between(2, 6),
        taper=between(0, 1),
        hole_dip=between(45, 65),
        hole_turn=between(3, 25),
        down_dip_holes=int(random.choice([0, 0, 2])),
        is_rough=bool(random.integers(2)),
        seed=int(random.integers(1e6)),
    )
    wide = between(30, 50)
    changes = {
        "folded": {"fold": between(40, 100)},
        "vein": {"size_m": (*size[:2], between(3, 6)), "grade": between(7, 11), "taper": between(0, 0.5)},
        "pair": {"size_m": (*size[:2], between(4, 8)), "down_dip_holes": 0},
        "pipe": {
            "size_m": (wide, size[1], wide * between(0.7, 1)),
            "spacing_m": (wide / 2.5, between(15, 25)),
            "taper": between(0.5, 1),
            "hole_turn": between(10, 90),
        },
        "blanket": {"dip": between(3, 25), "hole_dip": between(75, 90), "down_dip_holes": 0},
        "mass": {"size_m": (between(90, 140), between(80, 110), between(50, 70)), "taper": 1.0, "squareness": 2.0},
    }
    body = replace(body, **changes.get(kind, {}))
    depth = 70 + body.size_m[1] / 2 * np.sin(np.radians(body.dip)) + between(10, 80)
    body = replace(body, centre=(*place, -depth))
    if kind != "pair":
        return [body]
    # The second lies beside the first, and is met by the same holes.
    shift = np.array([between(-40, 40), between(-20, 20), between(14, 26)]) @ body.axes
    size = body.size_m[0] * between(0.6, 1), body.size_m[1] * between(0.7, 1), between(4, 8)
    return [body, replace(body, centre=tuple(body.centre + shift), size_m=size, spacing_m=(0, 0), seed=body.seed + 1)]


def fresh_deposit(seed):
    """The deposit and the kinds of its bodies. Each kind leads in turn, so that a few seeds have them all."""
    random = np.random.default_rng(seed)
    kinds = [KINDS[seed % len(KINDS)], *random.choice(KINDS, random.integers(0, 3))]
    turn, apart_m = random.uniform(0, 2 * np.pi), random.uniform(110, 260)
    bodies = []
    for number, kind in enumerate(kinds):
        angle = turn + 2 * np.pi * number / len(kinds)
        bodies += _bodies_of(kind, (apart_m * np.cos(angle), apart_m * np.sin(angle)), random)
    return TrueDeposit(tuple(bodies), tuple(random.uniform(-0.1, 0.1, 2)), seed), [str(kind) for kind in kinds]


def write_study(deposit, folder, is_logged):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in deposit.drilled().items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.toml").write_text(STUDY.format(log=LOG if is_logged else ""))
    return folder / "study.toml"


def true_totals(deposit, count=200_000):
    """The tonnes of all the bodies, and their grams above the cut-off, from random points round each."""
    random, tonnes, above = np.random.default_rng(0), 0.0, 0.0
    for number, body in enumerate(deposit.bodies):
        half = np.array(body.size_m) / 2 * [1.4, 1.4, 2.5] + 8
        points = body.placed(random.uniform(-half, half, (count, 3)))
        grades, each_t = body.grades(points), DENSITY * np.prod(2 * half) / count
        points, grades = points[grades > WALL_GRADE], grades[grades > WALL_GRADE]
        for earlier in deposit.bodies[:number]:
            grades = np.where(earlier.grades(points) > 0, 0, grades)
        tonnes, above = tonnes + each_t * (grades > 0).sum(), above + each_t * np.maximum(grades - CUTOFF, 0).sum()
    return tonnes, above
