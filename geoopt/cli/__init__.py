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
    report,
    run,
    schedule,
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
    "report",
    "run",
    "schedule",
    "sweep",
]
