"""From drillhole gold grades to an open-stope mine schedule that is robust to grade uncertainty.

The public API is ``__all__`` here, in ``geoopt.geostats`` and in ``geoopt.report``. Names load on first use,
which keeps the command line and the solver processes quick to start.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "comparison.comparison": ["Comparison"],
    "comparison.variants": ["risk_frontier", "solve_stockpiles", "stockpile_table"],
    "errors": ["GeooptError", "GeooptWarning", "InputError", "NoScheduleError", "SolverError"],
    "estimation.holdout": ["Holdout"],
    "estimation.reconciliation": ["condition"],
    "schedule.actuals": ["Actuals"],
    "estimation.model": ["GradeModel"],
    "learning.backtest": ["Backtest"],
    "learning.drilling": ["Drilling"],
    "study.learning": ["backtest", "drill", "write_backtest", "write_drilling"],
    "mine.block_model": ["BlockModel"],
    "design.lattice": ["design_stopes"],
    "design.settings": ["Design"],
    "mine.estimate": ["Estimate"],
    "mine.layout": ["Layout", "lay_out"],
    "mine.mine": ["Mine"],
    "mine.settings": ["Economics", "Limits", "Risk", "Stockpile", "Targets"],
    "mine.synthetic": ["synthetic_deposit"],
    "optimizer.budget": ["Effort"],
    "schedule.checker": ["check"],
    "optimizer.solve": ["optimize"],
    "optimizer.quick": ["optimize_quickly"],
    "schedule.problem": ["Problem"],
    "optimizer.result": ["Interrupted", "Result"],
    "schedule.schedule": ["Schedule"],
    "study.estimation": ["estimate", "holdout"],
    "study.example": ["write_example"],
    "files.exchange": ["average_into_stopes", "read_gslib", "write_gslib", "write_vtk"],
    "study.stages": ["run", "write_estimate", "write_holdout", "write_report", "write_schedule"],
    "study.results": ["load_estimate", "load_result", "load_run", "read_schedule"],
    "study.study": ["Study", "inspect", "load_study"],
    "study.sweep": ["sweep"],
    "files.tables.reader": ["read_table"],
    "study.in_memory": ["check_file", "compare", "solve"],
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
