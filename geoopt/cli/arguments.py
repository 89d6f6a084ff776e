"""The arguments that the commands share, and how they become a study."""

import tomllib
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import geoopt
from geoopt.errors import InputError

Example = StrEnum("Example", ["gold", "vein", "blend", "bodies"])
Split = StrEnum("Split", ["holes", "clusters"])
Model = StrEnum("Model", ["stochastic", "etype", "ok"])

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Which = Annotated[Model, typer.Option("--model", help="Whose grades to use.")]
UseSolver = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="scip, cbc, highs, or any MILP solver that CVXPY has.  [default: scip]"),
]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="Wall time for each schedule.  [default: 60]")]
Work = Annotated[
    float | None,
    typer.Option(metavar="UNITS", help="A repeatable budget in place of the time limit; a unit is about a second."),
]
Gap = Annotated[float | None, typer.Option(metavar="FRACTION", help="Stop at this proven gap.  [default: 0.01]")]
Seed = Annotated[
    int | None, typer.Option(metavar="N", help="The search's seed; the simulation's is in the study.  [default: 0]")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of a local cluster.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, as economics.price_per_oz=1800."),
]


def assignments(texts: list[str] | None, many: bool = False) -> dict[str, Any]:
    """KEY=VALUE pairs. Values are TOML, or else plain words."""

    def value(text: str) -> Any:
        try:
            return tomllib.loads(f"v = {text}")["v"]
        except tomllib.TOMLDecodeError:
            return text.strip()

    found = {}
    for text in texts or []:
        key, equals, rest = text.partition("=")
        if not equals:
            raise InputError(f'"{text}" should be KEY=VALUE')
        listed = value(f"[{rest}]") if many else value(rest)
        found[key.strip()] = [value(word) for word in rest.split(",")] if many and isinstance(listed, str) else listed
    return found


def load(study: Path, changes: list[str] | None, more: dict[str, Any] | None = None, **effort: Any) -> "geoopt.Study":
    flags = {f"solver.{name}": value for name, value in effort.items() if value is not None}
    if "solver.time_limit_s" in flags and "solver.work" in flags:
        raise InputError("give either --time-limit or --work")
    timed = {"solver.work": None} if "solver.time_limit_s" in flags else {}
    return geoopt.load_study(study, assignments(changes) | (more or {}) | timed | flags)
