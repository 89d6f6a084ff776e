"""The command line."""

from geoopt.cli.application import app, main
from geoopt.cli.commands import (
    backtest,
    check,
    drill,
    estimate,
    example,
    holdout,
    inspect,
    new,
    report,
    run,
    schedule,
    scope,
    sweep,
)

__all__ = [
    "app",
    "backtest",
    "check",
    "drill",
    "estimate",
    "example",
    "holdout",
    "inspect",
    "main",
    "new",
    "report",
    "run",
    "schedule",
    "scope",
    "sweep",
]
