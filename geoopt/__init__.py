"""From drillhole grades to an open-stope mine schedule that is robust to grade uncertainty.

The public API is ``__all__`` here, in ``geoopt.geostats`` and in ``geoopt.report``. Names load on first use,
which keeps the command line and the solver processes quick to start.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "access.checker": ["check_development"],
    "access.layout": ["lay_out"],
    "comparison.comparison": ["Comparison"],
    "comparison.gain": ["gain_table"],
    "comparison.variants": ["risk_frontier", "solve_stockpiles", "stockpile_table"],
    "design.lattice": ["design_stopes"],
    "design.settings": ["Design"],
    "economics.metals": ["Metal"],
    "economics.plants": ["Plant"],
    "economics.price_paths": ["PriceModel"],
    "economics.settings": ["Economics", "Uncertainty"],
    "errors": ["GeooptError", "GeooptWarning", "InputError", "NoScheduleError", "SolverError"],
    "estimation.estimate": ["Estimate"],
    "estimation.holdout": ["Holdout"],
    "estimation.model": ["GradeModel"],
    "estimation.reconciliation": ["condition"],
    "examples.gold": ["synthetic_deposit"],
    "examples.writing": ["write_example"],
    "files.exchange": ["average_into_stopes", "read_gslib", "write_gslib", "write_vtk"],
    "files.tables.reader": ["read_table"],
    "jobs.backtest": ["backtest", "write_backtest"],
    "jobs.check": ["check_file"],
    "jobs.drill": ["drill", "write_drilling"],
    "jobs.estimate": ["estimate", "write_estimate"],
    "jobs.export": ["export"],
    "jobs.holdout": ["holdout", "write_holdout"],
    "jobs.new": ["new_study"],
    "jobs.scope": ["scope", "write_scope"],
    "jobs.run": ["compare", "run", "write_report"],
    "jobs.saving.estimates": ["load_estimate"],
    "jobs.saving.results": ["load_result", "load_run", "read_schedule"],
    "jobs.schedule": ["solve", "write_schedule"],
    "jobs.sweep": ["sweep"],
    "learning.backtest": ["Backtest"],
    "learning.control": ["grade_control"],
    "learning.drilling": ["Drilling"],
    "mine.block_model": ["BlockModel"],
    "mine.mine": ["Mine"],
    "mine.sequence": ["Layout"],
    "mine.settings": ["Limits", "Resource", "Risk", "Stockpile", "Targets"],
    "optimizer.budget": ["Effort"],
    "optimizer.quick": ["optimize_quickly"],
    "optimizer.result": ["Interrupted", "Result"],
    "optimizer.solve": ["optimize"],
    "schedule.actuals": ["Actuals"],
    "schedule.checker": ["check"],
    "schedule.own_rules": ["Plan"],
    "schedule.problem": ["Problem"],
    "schedule.schedule": ["Schedule"],
    "scoping.hill": ["Hill"],
    "study.study": ["Study", "inspect", "load_study"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted([*_HOMES, "geostats", "report"])


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"geoopt.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"geoopt.{name}")
    raise AttributeError(f"module 'geoopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
