"""Synthetic scheduling cases of any size."""

import shutil
import tomllib

import gstools
import networkx as nx
import numpy as np
import pandas as pd
import tomli_w

import geoopt
from geoopt.examples.gold import TABLE_1, vein_of_stopes


def write_case(
    folder, seed, levels=8, per_level=15, periods=25, realizations=50, rows=1, gaps=0.0, sequence="centre-out"
):
    """A vein of some rows of stopes, with a share of them missing. Capacities grow with stopes per period."""
    random, vein = np.random.default_rng(seed), vein_of_stopes(levels, per_level, np.random.default_rng(seed))
    stopes = pd.concat(
        [vein.assign(y=12.0 * row, id=vein["id"] + "abcdefgh"[row]) for row in range(rows)], ignore_index=True
    )
    stopes = stopes[random.random(len(stopes)) >= gaps].reset_index(drop=True)
    field, points = gstools.SRF(TABLE_1.structures[0].to_gstools(), mode_no=100), stopes[["x", "y", "z"]].to_numpy().T
    known, *unknown = (
        field(points, seed=1000 * seed + n) + random.normal(0, 0.3, len(stopes)) for n in range(realizations + 1)
    )
    grades = pd.DataFrame(3.0 * np.exp(0.3 * known + 0.2 * np.array(unknown)).T).add_prefix("r").round(3)
    scale, active = len(stopes) / 120 * 25 / periods, max(levels - 1, 1)
    limits = {"periods": periods, "mining_t": 140e3 * scale, "processing_t": 110e3 * scale, "backfill_m3": 50e3 * scale}
    limits["development_m"] = {
        kind: most * scale
        for kind, most in {"capital": 500, "ventilation": 500, "operational": 200, "orepass": 143}.items()
    }
    study = {
        "mine": {"stopes": "stopes.csv"},
        "grades": {"realizations": "realizations.csv"},
        "layout": {"sequence": sequence},
        "economics": {"discount_rate": 1.08 ** (25 / periods) - 1},
        "limits": limits | {"active_extraction_levels": active, "active_development_levels": active},
        "targets": {"head_grade": {"min": 2.8, "max": 3.6}, "ore_t": {"min": 100e3 * scale}, "cutoff_grade": 2.0},
        "stockpiles": [{"reclaim_grade": 2.2, "inflow_grade": {"max": 2.8}, "capacity_t": 200e3 * scale}],
    }
    folder.mkdir(parents=True, exist_ok=True)
    stopes.to_csv(folder / "stopes.csv", index=False)
    stopes[["id"]].join(grades).to_csv(folder / "realizations.csv", index=False)
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return folder


def write_pillars(folder, seed, levels=6, per_level=16):
    """Primary and secondary stopes, mined upward on three levels at a time, with a fill that takes two periods."""
    write_case(folder, seed, levels, per_level, periods=20, sequence="primary-secondary")
    study = tomllib.loads((folder / "study.toml").read_text())
    study["layout"]["direction"] = "bottom-up"
    study["limits"] |= {"active_extraction_levels": 3, "active_development_levels": 3, "backfill_periods": 2}
    study["limits"]["backfill_m3"] *= 0.7
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return folder


def write_three_metals(folder, seed):
    """The one-row mine with copper, gold that follows it, and arsenic that has a ceiling. The pile tracks all three."""
    fields = [pd.read_csv(write_case(folder, 10 * seed + n) / "realizations.csv", index_col=0) / 3 for n in range(3)]
    grades = {"cu": 1.6 * fields[0], "au": 1.3 * fields[0] ** 0.6 * fields[1] ** 0.8, "as": 0.04 * fields[2] ** 1.5}
    study = tomllib.loads((folder / "study.toml").read_text())
    for name, table in grades.items():
        table.round(4).to_csv(folder / f"{name}.csv")
    study["grades"] = {"realizations": {name: f"{name}.csv" for name in grades}}
    copper = {"price_per_lb": 4.2, "recovery": 0.9, "payable": 0.96, "concentrate_grade": 25, "treatment_per_t": 150}
    study["metals"] = {"cu": copper, "au": {"price_per_oz": 2000, "recovery": 0.8}, "as": {"unit": "%"}}
    bands = {"cu": ({"min": 1.4, "max": 1.9}, 30), "as": ({"max": 0.04}, 1000)}
    study["targets"] = {"ore_t": study["targets"]["ore_t"], "cutoff_value": 120}
    study["targets"]["metals"] = {name: {"head_grade": band, "penalty": rate} for name, (band, rate) in bands.items()}
    study["stockpiles"] = [{"reclaim_grade": {"cu": 1.2, "au": 0.9, "as": 0.06}, "capacity_t": 200e3}]
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return folder


def write_quarters(network_folder, folder, share=1 / 3):
    """The first part of a network that is given in years, by the planner's own dates, restated in quarters."""
    study, tables = tomllib.loads((network_folder / "study.toml").read_text()), {}
    began = pd.read_csv(network_folder / "reference-schedule.csv").groupby("id")["period"].min()
    links = pd.read_csv(network_folder / "precedence.csv")
    graph = nx.DiGraph(links[["before", "after"]].to_numpy().tolist())
    graph.add_nodes_from(began.index)
    kept = list(nx.lexicographical_topological_sort(graph, lambda name: (began.get(name, np.inf), name)))
    kept = kept[: int(share * len(kept))]
    for name in ("stopes", "developments", "realizations"):
        table = pd.read_csv(network_folder / f"{name}.csv").query("id in @kept")
        tables[name] = table.assign(**{rate: table[rate] / 4 for rate in ("rate_t", "rate_m") if rate in table})
    tables |= {"precedence": links[links["after"].isin(kept)], "adjacency": pd.DataFrame(columns=["a", "b"])}
    limits = study["limits"]
    for section, key in ((limits, "mining_t"), (limits, "processing_t"), (limits["development_m"], "operational")):
        section[key] = np.repeat(np.array(section[key][:34]) * share / 4, 4).tolist()
    limits |= {"periods": 136, "period_months": 3}
    study["economics"]["fixed_cost"] *= share / 4
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return folder


def write_network(folder, seed, levels=12, per_level=40, periods=60, resources=False):
    """A scheduler's network in quarters, with about three segments for each stope, and with rates, lags and dates.

    With ``resources``, it limits haulage, air, drilling rigs and power, each to about what a steady mine needs.
    """
    random, stopes, segments, links, pairs = np.random.default_rng(seed), [], [], [], []

    def drive(name, kind, level, length_m, after):
        segments.append((name, kind, level, round(length_m, 1), 400 if kind == "capital" else 250))
        links.extend((before, name, 0) for before in after if before)
        return name

    ramp = None
    for level in range(levels):
        for leg in range(3):
            ramp = drive(f"R{level}-{leg}", "capital", level, random.uniform(50, 80), [ramp])
        vent = drive(f"V{level}", "ventilation", level, 25, [ramp])
        heads = [vent, vent]
        for n in range(per_level):
            side, name = n % 2, f"S{level}-{n}"
            heads[side] = drive(f"D{level}-{n}", "operational", level, 20, [heads[side]])
            crosscut = drive(f"X{level}-{n}", "operational", level, random.uniform(10, 25), [heads[side]])
            links.append((drive(f"O{level}-{n}", "operational", level, random.uniform(8, 20), [crosscut]), name, 0))
            ore_t, x = round(random.uniform(8e3, 2e4)), (n // 2 + 0.5) * 20 * (2 * side - 1)
            earliest = int(random.integers(5, periods // 2)) if random.random() < 0.1 else None
            stopes.append((name, level, x, 0, -25 * level, 20, ore_t / 1350, 25, ore_t, 0, 0.1, 15e3, earliest))
            pairs += [(f"S{level}-{n - 2}", name)] if n > 1 else []
            links += (
                [(f"S{level - 1}-{n}", name, int(random.integers(1, 3)))] if level and random.random() < 0.5 else []
            )
    sizes = ["length_m", "width_m", "height_m", "ore_t", "waste_t", "dilution", "rate_t", "earliest"]
    stopes = pd.DataFrame(stopes, columns=["id", "level", "x", "y", "z", *sizes])
    segments = pd.DataFrame(segments, columns=["id", "kind", "level", "length_m", "rate_m"])
    field = gstools.SRF(gstools.Spherical(dim=3, len_scale=150), mode_no=100)
    known, *unknown = (field(stopes[["x", "y", "z"]].to_numpy().T, seed=100 * seed + n) for n in range(11))
    grades = pd.DataFrame(4.0 * np.exp(0.4 * known + 0.2 * np.array(unknown)).T).add_prefix("r").round(3)
    rock_t, drives_m = 1.1 * stopes["ore_t"].sum() / (0.8 * periods), segments["length_m"].sum() / (0.7 * periods)
    limits = {"periods": periods, "period_months": 3, "mining_t": rock_t, "processing_t": rock_t, "backfill_m3": rock_t}
    limits |= {"development_m": {"capital": 300, "ventilation": 100, "operational": drives_m}}
    study = {
        "mine": {name: f"{name}.csv" for name in ("stopes", "developments", "precedence", "adjacency")},
        "grades": {"realizations": "realizations.csv"},
        "limits": limits | {"active_extraction_levels": levels, "active_development_levels": levels},
    }
    if resources:
        stopes = stopes.assign(
            haulage_tkm=stopes["ore_t"] * (1 + 0.2 * stopes["level"]), air=20, power=stopes["ore_t"] / 50
        )
        segments = segments.assign(haulage_tkm=70 * segments["length_m"] * (1 + 0.2 * segments["level"]), rigs=1)
        busy = len(stopes) / (0.8 * periods)
        study["resources"] = [
            {
                "name": "haulage_tkm",
                "limit": (stopes["haulage_tkm"].sum() + segments["haulage_tkm"].sum()) / (0.85 * periods),
            },
            {"name": "air", "counts": "active", "limit": round(20 * 2 * busy)},
            {"name": "rigs", "counts": "active", "limit": round(4.5 * busy)},
            {"name": "power", "of": "process", "limit": rock_t / 55, "cost": 100},
        ]
    tables = {"stopes": stopes, "developments": segments, "realizations": stopes[["id"]].join(grades)}
    tables |= {
        "precedence": pd.DataFrame(links, columns=["before", "after", "lag"]),
        "adjacency": pd.DataFrame(pairs, columns=["a", "b"]),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return folder


def with_capped_haulage(study_folder, folder, share=0.75):
    """Each stope's rock is hauled 1 km, and up a decline of 1 in 8. The cap is a share of the reference's peak."""
    shutil.copytree(study_folder, folder, copy_function=shutil.copyfile)
    stopes, problem = pd.read_csv(folder / "stopes.csv"), geoopt.load_study(folder).problem()
    haul_m = dict(zip(stopes["id"], 1000 + 8 * (stopes["z"].max() - stopes["z"]), strict=True))
    stopes.assign(haul_m=stopes["id"].map(haul_m)).to_csv(folder / "stopes.csv", index=False)
    reference = geoopt.read_schedule(folder / "reference-schedule.csv", problem)
    peak = (geoopt.load_study(folder).mine.haulage_tkm @ reference.work).max()
    with (folder / "study.toml").open("a") as study:
        study.write(f'\n[[resources]]\nname = "haulage_tkm"\nlimit = {share * peak:.0f}\n')
    return folder


def with_mixed_pile(study_folder, folder):
    shutil.copytree(study_folder, folder, copy_function=shutil.copyfile)
    with (folder / "study.toml").open("a") as study:
        study.write('\n[[stockpiles]]\nname = "pile"\nreclaim_grade = "mixed"\nrehandling_cost_per_t = 1\n')
    return folder


def with_second_plant(study_folder, folder):
    """The manual's leach plant, which is cheaper than the mill but recovers less, and least from poor ore."""
    shutil.copytree(study_folder, folder, copy_function=shutil.copyfile)
    with (folder / "study.toml").open("a") as study:
        study.write('\n[[plants]]\nname = "leach"\nprocessing_t = 30_000\nprocessing_cost_per_t = 6\n')
        study.write("recovery = [[1.0, 0.7], [2.5, 0.9], [4.0, 0.93]]\n")
    return folder


def with_more_realizations(study_folder, folder, count):
    """A copy of a case whose realizations are drawn afresh from a lognormal with its own mean and covariance."""
    table, random = pd.read_csv(study_folder / "realizations.csv", index_col=0), np.random.default_rng(0)
    logs = np.log(table.to_numpy())
    spread = (logs - logs.mean(axis=1, keepdims=True)) / np.sqrt(logs.shape[1])
    drawn = np.exp(logs.mean(axis=1, keepdims=True) + spread @ random.normal(size=(logs.shape[1], count)))
    folder.mkdir(parents=True, exist_ok=True)
    for path in study_folder.iterdir():
        (folder / path.name).write_bytes(path.read_bytes())
    pd.DataFrame(drawn.round(3), table.index).add_prefix("r").to_csv(folder / "realizations.csv")
    return folder


def _pit_grades(centres, random, seed):
    """In g/t: a plunging core that fades outward, times a correlated lognormal field and a nugget."""
    offset = centres - [*centres[:, :2].mean(axis=0), 0.55 * centres[:, 2].min()]
    offset[:, 0] -= random.uniform(-0.5, 0.5) * offset[:, 2]
    core = np.exp(-(((offset / (centres.std(axis=0) * [1.1, 1.1, 2.0])) ** 2).sum(axis=1)))
    field = gstools.SRF(gstools.Exponential(dim=3, len_scale=40.0), mode_no=100)(centres.T, seed=seed)
    return 1.1 * core * np.exp(0.7 * field + random.normal(0, 0.3, len(centres)))


def write_pit(folder, seed, benches=15, floor=(8, 11), periods=20):
    """An open pit in MineLib's manner, with each block as a stope. By default 9,370 blocks and 150,000 links.

    A block waits for the 3 × 3 blocks above it, and for twelve of a ring on the bench above that.
    """
    random, places = np.random.default_rng(seed), []
    for bench in range(benches):
        grown = benches - 1 - bench
        places += [(x, y, bench) for x in range(-grown, floor[0] + grown) for y in range(-grown, floor[1] + grown)]
    above = [(x, y, 1) for x in (-1, 0, 1) for y in (-1, 0, 1)]
    above += [(x, y, 2) for x in range(-3, 4) for y in range(-3, 4) if 5 < x * x + y * y <= 10 and x * y]
    ids = {place: f"B{number}" for number, place in enumerate(places)}
    links = [
        (ids[before], ids[x, y, bench])
        for x, y, bench in places
        for before in ((x + dx, y + dy, bench - up) for dx, dy, up in above)
        if before in ids
    ]
    centres = np.array(places) * [15.0, 15.0, -15.0]
    blocks = pd.DataFrame({"id": ids.values(), "level": 1, **dict(zip("xyz", centres.T, strict=True))})
    blocks = blocks.assign(length_m=15, width_m=15, height_m=15, waste_t=0, dilution=0)
    blocks["ore_t"] = (9000 * random.uniform(0.8, 1.2, len(blocks))).round()
    mining_t = blocks["ore_t"].sum() / periods
    study = {
        "mine": {name: f"{name}.csv" for name in ("stopes", "developments", "precedence", "adjacency")},
        "grades": {"realizations": "realizations.csv"},
        "economics": {"discount_rate": 0.1, "mining_recovery": 1, "mining_cost_per_t": 2.5}
        | {"processing_cost_per_t": 12, "backfill_cost_per_t": 0},
        "limits": {"periods": periods, "mining_t": mining_t, "processing_t": mining_t / 3, "backfill_m3": np.inf}
        | {"extraction_periods": 1},
    }
    folder.mkdir(parents=True, exist_ok=True)
    blocks.to_csv(folder / "stopes.csv", index=False)
    blocks[["id"]].assign(r1=_pit_grades(centres, random, seed).round(3)).to_csv(
        folder / "realizations.csv", index=False
    )
    pd.DataFrame(links, columns=["before", "after"]).to_csv(folder / "precedence.csv", index=False)
    (folder / "developments.csv").write_text("id,kind,level,length_m\n")
    (folder / "adjacency.csv").write_text("a,b\n")
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return folder


def write_three_stopes(folder):
    """So small that the time is all in starting up and in writing the report."""
    write_case(folder, 1, levels=1, per_level=3, periods=20, realizations=1)
    study = tomllib.loads((folder / "study.toml").read_text())
    (folder / "study.toml").write_text(
        tomli_w.dumps({name: study[name] for name in ("mine", "grades")} | {"limits": {"periods": 20}})
    )
    return folder


def with_targets(study_folder, folder, targets):
    """A copy of a case in which some of the targets are replaced."""
    shutil.copytree(study_folder, folder, copy_function=shutil.copyfile)
    study = tomllib.loads((folder / "study.toml").read_text())
    study["targets"] |= targets
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return folder
