"""The paper's study on the bundled synthetic deposit: every figure and table, from fixed seeds and work budgets.

    python -m benchmarks.paper [--work UNITS] [--out DIR]

Two runs on one kind of processor give the same figures and tables, byte for byte.
"""

import argparse
from pathlib import Path

import geoopt
from geoopt.files.storage import Folder
from geoopt.report.tables import table_files

STUDY = Path(__file__).parents[1] / "data/gold/study.toml"
LITERAL = {"nugget": 0.5, "structures": [{"sill": 0.5, "ranges": [5.9, 3.5, 3.5], "angles": [67.5, 0, 0]}]}


def _in_millions(table, *columns):
    return table.assign(**{name: table[name] / 1e6 for name in columns}).rename(
        columns={name: f"{name}_M$" for name in columns}
    )


def stockpiles(study, grades, folder):
    """The paper's case 1 (no pile) against its case 2 (Table 4), and against a pile of the best grade."""
    options = {"table_4": study.settings.stockpiles, "auto": [geoopt.Stockpile(reclaim_grade="auto")]}
    results = geoopt.solve_stockpiles(study.problem(grades), options, study.settings.solver)
    table = geoopt.stockpile_table(results, grades.validation.values).reset_index()
    table["objective"] = [result.values.objective for result in results.values()]
    folder.write(
        table_files(
            "stockpiles",
            _in_millions(table, "npv", "penalty", "npv_gain", "gain_low", "gain_high", "linear_error", "objective"),
        )
    )
    charts = [
        getattr(geoopt.report, name)
        for name in ("development", "mined_tonnes", "mill_feed", "stockpile_flows", "stockpile_inventory")
    ]
    for case, result in results.items():
        folder.write(
            {f"figures/{case}/{name}": content for chart in charts for name, content in chart.files(result).items()}
        )


def frontier(study, grades, folder):
    table = geoopt.risk_frontier(study.problem(grades), study.settings.solver, (0, 0.5, 1), grades.validation.values)
    folder.write({f"figures/{name}": content for name, content in geoopt.report.frontier.files(table).items()})
    folder.write(table_files("frontier", _in_millions(table, "npv_mean", "npv_cvar", "penalty")))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--work", type=float, default=12)
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    asked = parser.parse_args()
    study = geoopt.load_study(STUDY, {"solver.work": asked.work, "solver.gap": 0})
    print(comparison := geoopt.run(study, asked.out / "comparison"), flush=True)
    stockpiles(study, comparison.grades, Folder(asked.out))
    frontier(study, comparison.grades, Folder(asked.out))
    literal = {"simulation.variogram": LITERAL, "kriging.variogram": LITERAL, "solver.work": asked.work / 2}
    print(geoopt.run(study.changed(literal), asked.out / "literal-ranges"))


if __name__ == "__main__":
    main()
