"""Small mines and studies for the tests."""

import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tomli_w

import geoopt
from geoopt.elements import GRAMS_PER_OUNCE
from geoopt.optimizer.budget import Budget
from geoopt.optimizer.formulation.model import Model
from geoopt.optimizer.formulation.plan import Options
from geoopt.optimizer.formulation.rules import RULES
from geoopt.optimizer.solvers import highs
from geoopt.optimizer.solvers.program import Request

AWKWARD = ["<b>A&B</b>", "=1+1", "$x_1$", "50%", "007", "../up"]

# A gram is worth $1 and nothing costs anything, so that values can be worked out by hand.
FREE = {
    "price_per_oz": GRAMS_PER_OUNCE,
    "discount_rate": 0.25,
    "mining_recovery": 1,
    "mining_cost_per_t": 0,
    "processing_cost_per_t": 0,
    "backfill_cost_per_t": 0,
    "development_cost_per_m": dict.fromkeys(["capital", "ventilation", "operational", "orepass"], 0),
}


def stope_table(places, ids=None, **columns):
    """Stopes of 10 × 10 × 10 m and 1,000 t at lattice places (along, across, down)."""
    x, y, down = np.array(places, dtype=float).T
    table = pd.DataFrame(
        {"id": ids or list("ABCDEFGHIJKLMNOPQRSTUVWXYZ")[: len(x)], "level": (down + 1).astype(int).astype(str)}
    )
    table = table.assign(x=10 * x, y=10 * y, z=-10 * down, length_m=10.0, width_m=10.0, height_m=10.0)
    return table.assign(**{"ore_t": 1000.0, "waste_t": 0.0, "dilution": 0.0} | columns)


def tiny(
    grades,
    segments=(),
    before=(),
    adjacent=(),
    levels=None,
    money=None,
    targets=None,
    piles=(),
    risk=None,
    terms=None,
    **limits,
):
    """A problem with stopes A, B, ... of 1,000 t, and three periods unless the limits say otherwise.

    ``terms`` gives optional columns: by id, or by a pair of ids for a link. Grades of segments in ore come last.
    """
    terms = terms or {}
    stopes = len(grades) - sum("ore_t" in each for each in terms.values())

    def with_terms(table, keys):
        return table.join(pd.DataFrame([terms.get(key, {}) for key in keys]))

    table = stope_table([(k, 0, levels[k] if levels else 0) for k in range(stopes)])
    links = [tuple(pair) for pair in before]
    mine = geoopt.Mine(
        with_terms(table, table["id"]),
        with_terms(pd.DataFrame(segments, columns=["id", "kind", "level", "length_m"]), [row[0] for row in segments]),
        with_terms(pd.DataFrame(links, columns=["before", "after"]), links),
        pd.DataFrame([tuple(pair) for pair in adjacent], columns=["a", "b"]),
    )
    return geoopt.Problem(
        mine,
        np.array(grades, dtype=float),
        geoopt.Economics(**FREE | (money or {})),
        geoopt.Limits(**{"periods": 3} | limits),
        targets and geoopt.Targets(**{"risk_discount_rate": 0.25} | targets),
        tuple(geoopt.Stockpile(**{"rehandling_cost_per_t": 0} | pile) for pile in piles),
        geoopt.Risk(**risk or {}),
    )


def written(problem, text):
    """A schedule from rows of "period activity id amount [pile]", parted by semicolons."""
    rows = [[*row.split(), ""][:5] for row in text.split(";") if row.strip()]
    table = pd.DataFrame(rows, columns=["period", "activity", "id", "amount", "stockpile"])
    return geoopt.Schedule.from_frame(problem, table.astype({"period": int, "amount": float}))


WORKED_ROWS = (
    "3 extract A 1; 3 process A 1; 4 backfill A 1; 4 extract B 1; 4 process B 1; 4 extract C 1; 4 process C 1;"
    "5 backfill B 1; 5 backfill C 1"
)


def worked():
    """Three stopes of 5 g/t, with every kind of cost."""
    items = [
        {"name": "mill", "kind": "initial", "amount": 400, "contingency": 0.25},
        {"name": "=dam", "kind": "sustaining", "amount": 100, "contingency": 0.2},
        {"name": "camp", "kind": "fixed", "amount": 50},
        {"name": "power", "kind": "per_t_milled", "amount": 0.25},
        {"name": "hoist", "kind": "per_t_mined", "amount": 0.5},
    ]
    money = {"initial_capital": 1500, "construction_years": 2, "ramp_up": [0.5], "ore_loss": 0.2, "costs": items}
    money |= {"backfill_cost_per_t": 0.1, "tax_rate": 0.3, "closure_cost": 300, "working_capital_months": 3}
    return tiny([5, 5, 5], money=money, periods=5, processing_t=1600)


def exact(problem, without=None, **options):
    """The optimum of the whole MILP and its schedule, or None if it is infeasible."""
    model = Model(
        problem, Options(**{"tighten": False} | options), [rule for rule in RULES if rule.__name__ != without]
    )
    answer = highs.solve(Request(model.program, "highs"), lambda answer: None)
    if answer.status == "infeasible":
        return None
    assert answer.status == "optimal"
    return model.program.value(answer.point), model.schedule(answer.point)


def seeds(*ranges):
    """A fifth of some seeds for every run of the tests, and the rest among the slow ones."""
    every = [seed for each in ranges for seed in each]
    return [pytest.param(seed, marks=[pytest.mark.slow] if place % 5 else []) for place, seed in enumerate(every)]


def work_budget(work):
    return Budget(geoopt.Effort(work=work), 0.0, threading.Event())


def random_problem(seed, stopes=4, periods=5, lower_limits=False):
    """A mine on which every rule may bind, with any precedence graph."""
    random = np.random.default_rng(seed)
    places = [(k // 2, 0, k % 2) for k in range(stopes)]
    sizes = {"ore_t": random.uniform(700, 1300, stopes), "waste_t": random.uniform(0, 200, stopes)}
    table = stope_table(places, **sizes, dilution=random.choice([0.05, 0.1], stopes))
    kinds = random.choice(["capital", "ventilation", "operational", "operational", "orepass"], stopes + 1)
    segments = pd.DataFrame({"id": [f"d{n}" for n in range(len(kinds))], "kind": kinds})
    segments = segments.assign(level=random.choice(["1", "2"], len(kinds)), length_m=random.uniform(5, 40, len(kinds)))
    ids = np.array([*table["id"], *segments["id"]])
    order = ids[np.argsort(random.random(len(ids)) - 0.4 * (np.arange(len(ids)) >= stopes))]
    before = [(a, b) for n, a in enumerate(order) for b in order[n + 1 :] if random.random() < 0.9 / stopes]
    adjacent = [
        (a, b) for n, a in enumerate(table["id"]) for b in table["id"][n + 1 :] if random.random() < 1.4 / stopes
    ]
    mine = geoopt.Mine(
        table, segments, pd.DataFrame(before, columns=["before", "after"]), pd.DataFrame(adjacent, columns=["a", "b"])
    )

    def varying(low, high):
        return random.uniform(low, high, periods).tolist()

    def limit(low, high, least):
        return {
            "max": varying(low, high),
            "min": (np.array(varying(0, least)) * (random.random(periods) < 0.25 * lower_limits)).tolist(),
        }

    limits = geoopt.Limits(
        periods=periods,
        mining_t=limit(800, 2500, 500),
        processing_t=limit(500, 1500, 400),
        backfill_m3=limit(700, 2200, 200),
        development_m={
            kind: limit(15, 60, 3) if kind in kinds else 50
            for kind in ("capital", "ventilation", "operational", "orepass")
        },
        active_extraction_levels=int(random.integers(1, 3)),
        active_development_levels=int(random.integers(1, 3)),
        extraction_periods=int(random.integers(1, 4)),
        backfill_periods=int(random.integers(1, 4)),
        cure_periods=int(random.integers(0, 2)),
        min_fraction=float(random.choice([0.05, 0.2, 0.4])),
    )
    costs = dict.fromkeys(["capital", "ventilation", "operational", "orepass"], 200)
    money = geoopt.Economics(
        price_per_oz=varying(1700, 2600), mining_cost_per_t=varying(60, 100), development_cost_per_m=costs
    )
    targets = geoopt.Targets(
        head_grade={"min": 2.6, "max": varying(3, 4)},
        ore_t={"min": varying(0, 900), "max": 1200},
        cutoff_grade=varying(1.5, 2.5),
    )
    piles = [
        geoopt.Stockpile(
            name=f"p{n}",
            reclaim_grade=random.uniform(1.5, 3.2),
            capacity_t=varying(300, 1500),
            inflow_t=700,
            inflow_grade={"min": 2, "max": 3.2},
        )
        for n in range(random.integers(0, 3))
    ]
    grades = random.uniform(2, 4.5, (stopes, 1)) * random.lognormal(0, 0.25, (stopes, 6))
    return geoopt.Problem(
        mine, grades, money, limits, targets, piles, geoopt.Risk(cvar_weight=random.choice([0, 0.5]), cvar_tail=0.25)
    )


def working(problem, seed, rates=True):
    """The same mine with every addition of a working mine, each on some of its rows."""
    random, mine, periods = np.random.default_rng([seed, 1]), problem.mine, problem.periods

    def some(table, chance, values):
        return pd.Series(values, table.index).where(random.random(len(table)) < chance)

    def dated(table):
        count = len(table)
        return table.assign(
            earliest=some(table, 0.15, random.integers(1, 3, count)),
            latest=some(table, 0.15, random.integers(periods - 1, periods + 1, count)),
            decision=some(table, 0.7 / count, random.choice(["must", "must", "never"], count)),
        )

    stopes, segments, links = dated(mine.stopes), dated(mine.developments), mine.precedence
    stopes["cost_per_t"] = some(stopes, 0.3, random.uniform(40, 120, len(stopes)))
    segments["cost_per_m"] = some(segments, 0.3, random.uniform(100, 400, len(segments)))
    if rates:
        stopes["rate_t"] = some(stopes, 0.6, random.uniform(500, 3000, len(stopes)))
        segments["rate_m"] = some(segments, 0.6, random.uniform(15, 80, len(segments)))
        segments["ore_t"] = some(segments, 0.3, random.uniform(50, 300, len(segments)))
    links = links.assign(lag=some(links, 0.2, np.ones(len(links))))
    if rates:
        links["share"] = some(links, 0.35, random.uniform(0, 1, len(links)))
    mine = geoopt.Mine(stopes, segments, links, mine.adjacency)
    in_ore = random.uniform(1, 5, (len(mine.sources) - len(stopes), problem.realizations))
    money = {"fixed_cost": random.uniform(0, 2e4, periods).tolist(), "capital_cost": 1e3, "royalty": 0.02}
    return replace(
        problem,
        mine=mine,
        grades=np.vstack([problem.grades, in_ore]),
        economics=geoopt.Economics(**problem.economics.model_dump() | money),
        limits=geoopt.Limits(**problem.limits.model_dump() | {"period_months": int(random.choice([1, 3, 12]))}),
    )


THREE_METALS = {
    "cu": {"price_per_lb": 4.0, "recovery": 0.9, "payable": 0.96, "concentrate_grade": 25, "treatment_per_t": 120},
    "au": {"price_per_oz": 2000, "recovery": 0.8},
    "as": {"unit": "%"},
}


def with_metals(problem, seed):
    """The same mine with copper, gold whose price moves on its own, and arsenic that has a ceiling."""
    random, periods = np.random.default_rng([seed, 2]), problem.periods
    spread = random.lognormal(0, 0.3, (len(problem.grades), 1, 3)) * random.lognormal(
        0, 0.2, (*problem.grades.shape, 3)
    )
    metals = THREE_METALS | {"au": {"price_per_oz": random.uniform(1500, 2600, periods).tolist(), "recovery": 0.8}}
    bands = {"cu": {"head_grade": {"min": 1.3, "max": 1.8}, "penalty": 25}}
    bands["as"] = {"head_grade": {"max": 0.045}, "penalty": {"over": 1500}}
    targets = geoopt.Targets(ore_t=problem.targets.ore_t, cutoff_value=random.uniform(100, 170), metals=bands)
    piles = [
        geoopt.Stockpile(
            **pile.model_dump(exclude={"inflow_grade", "reclaim_grade"}),
            reclaim_grade=dict(zip(metals, random.uniform([0.7, 0.6, 0.04], [1.4, 1.3, 0.08]).tolist(), strict=True)),
        )
        for pile in problem.stockpiles
    ]
    return replace(
        problem,
        grades=problem.grades[..., None] ** 0.5 * [0.9, 0.8, 0.03] * spread,
        economics=geoopt.Economics(**problem.economics.model_dump(exclude={"price_per_oz"})),
        targets=targets,
        stockpiles=piles,
        metals={name: geoopt.Metal(**terms) for name, terms in metals.items()},
    )


def with_plants(problem, seed):
    """The same mine with a mixed pile, and a second plant whose recovery follows the grade."""
    random, is_named = np.random.default_rng([seed, 3]), bool(problem.metals)
    curve = [[0.5, random.uniform(0.8, 1)], [1.5, 0.9], [4.0, random.uniform(0.5, 0.9)]]
    leach = geoopt.Plant(
        name="leach",
        processing_t=random.uniform(200, 700, problem.periods).tolist(),
        processing_cost_per_t=random.uniform(2, 12),
        recovery={"cu": curve, "au": 0.85} if is_named else curve,
        metals={"cu": {"payable": 1.0, "treatment_per_t": 0}} if is_named else {},
        targets=None if is_named else {"head_grade": {"max": 3}, "ore_t": {"min": 150}, "cutoff_grade": 2},
    )
    first, *others = problem.stockpiles or [geoopt.Stockpile()]
    piles = [first.model_copy(update={"reclaim_grade": "mixed"}), *others]
    money = problem.economics.model_dump() | ({} if is_named else {"processing_recovery": [[1, 0.7], [3.5, 0.97]]})
    return replace(problem, plants=[leach], stockpiles=piles, economics=geoopt.Economics(**money))


def write_metal_study(folder, extra=""):
    """Six stopes and drilling for copper, gold that rises with it, and arsenic that a third of the samples lack."""
    folder.mkdir(parents=True, exist_ok=True)
    deposit, random = geoopt.synthetic_deposit(3, 14, levels=2, stopes_per_level=3), np.random.default_rng(0)
    deposit.stopes.to_csv(folder / "stopes.csv", index=False)
    samples, noise = deposit.samples.drop(columns="au"), random.lognormal(0, 0.25, (2, len(deposit.samples)))
    samples["Cu (%)"] = (0.6 * deposit.samples["au"]).round(3)
    samples["Au_ppb"] = (700 * samples["Cu (%)"] * noise[0]).round()
    samples["As ppm"] = pd.Series(400 * noise[1]).round().mask(random.random(len(samples)) < 1 / 3)
    samples.to_csv(folder / "samples.csv", index=False)
    (folder / "study.toml").write_text(
        tomli_w.dumps({"mine": {"stopes": "stopes.csv"}, "samples": {"file": "samples.csv"}, "metals": THREE_METALS})
        + "[simulation]\nrealizations = 8\nvalidation_realizations = 8\nvariogram_draws = []\n"
        + "[limits]\nperiods = 5\nmining_t = 56000\nprocessing_t = 30000\n"
        + "[targets.metals.as]\nhead_grade.max = 0.04\npenalty.over = 400\n"
        + "[[stockpiles]]\nreclaim_grade = { cu = 1.0, au = 0.5, as = 0.06 }\n"
        + extra
    )
    return folder / "study.toml"


SMALL_STUDY = """
[mine]
stopes = "stopes.csv"

[grades]
realizations = "realizations.csv"
validation = "validation.csv"
ok = "ok.csv"

[limits]
periods = 5
mining_t = 56000
processing_t = 44000

[targets]
head_grade = { min = 2.8 }
"""


def write_small_study(folder, levels=2, per_level=3, extra=""):
    folder.mkdir(parents=True, exist_ok=True)
    places, random = [(k % per_level, 0, k // per_level) for k in range(levels * per_level)], np.random.default_rng(0)
    stopes = stope_table(places, [f"S{k + 1}" for k in range(len(places))], ore_t=24000.5, dilution=0.05)
    stopes.to_csv(folder / "stopes.csv", index=False)
    mean = random.uniform(3, 5, (len(places), 1))
    for name in ("realizations", "validation"):
        grades = pd.DataFrame(mean * random.lognormal(0, 0.2, (len(places), 4)), columns=["r1", "r2", "r3", "r4"])
        stopes[["id"]].join(grades.round(2)).to_csv(folder / f"{name}.csv", index=False)
    stopes[["id"]].assign(grade=mean.round(2)).to_csv(folder / "ok.csv", index=False)
    (folder / "study.toml").write_text(SMALL_STUDY + extra)
    return folder / "study.toml"


def write_sample_study(folder, extra=""):
    """Six stopes with awkward names, and drilling."""
    folder.mkdir(parents=True, exist_ok=True)
    deposit = geoopt.synthetic_deposit(3, 18, levels=2, stopes_per_level=3)
    deposit.stopes.assign(id=AWKWARD).to_csv(folder / "stopes.csv", index=False)
    deposit.truth.assign(id=AWKWARD).to_csv(folder / "truth.csv", index=False)
    deposit.samples.to_csv(folder / "samples.csv", index=False)
    (folder / "study.toml").write_text(
        'title = "Synthetic <i>test</i> mine"\nmine.stopes = "stopes.csv"\n'
        'samples.file = "samples.csv"\ntruth.file = "truth.csv"\n'
        "simulation = { realizations = 6, validation_realizations = 8 }\neconomics.price_per_oz = 3000\n"
        "limits = { periods = 4, mining_t = 56000, processing_t = 30000 }\ntargets.head_grade.min = 2.8\n"
        'stockpiles = [{ name = "=pile", reclaim_grade = 2.0 }]\n' + extra
    )
    return folder / "study.toml"


def command(*arguments):
    return [sys.executable, "-m", "geoopt", *map(str, arguments)]


def run_command(*arguments, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, check=False, timeout=280, **options)
