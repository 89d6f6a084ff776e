"""Synthetic scheduling cases of any size."""

import tomllib

import gstools
import networkx as nx
import numpy as np
import pandas as pd
import tomli_w

from geoopt.mine.synthetic import TABLE_1, vein_of_stopes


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
