"""The commands: arguments in, one library call, tables and progress out.

The library is imported on first use, so that --help is quick."""

import json
import time
from pathlib import Path
from typing import Annotated, Any

import typer

import geoopt
from geoopt.cli import terminal
from geoopt.cli.application import app, command
from geoopt.cli.arguments import (
    Example,
    Gap,
    Model,
    Out,
    Scheduler,
    Seed,
    Set,
    Split,
    StudyFile,
    TimeLimit,
    UseSolver,
    Which,
    Work,
    assignments,
    load,
)
from geoopt.errors import NoScheduleError, raise_any
from geoopt.notes import is_warning

_BEST_POINTS, _SCORES_ACROSS = 8, 4
_FREE_START_S = 1.2  # Start-up beyond this is charged to the time limit.


def _place(job: str, out: Path) -> Path:
    """Where a job has written, which is below ``out`` if another job had that folder first."""
    from geoopt.jobs.saving import folders

    return folders.place_of(folders.Job(job), out)


def _show_plan(comparison: "geoopt.Comparison") -> None:
    from geoopt.report.headline import drivers
    from geoopt.report.tables import cautions_of

    terminal.out.print(comparison.plan().sentence(), soft_wrap=False)
    terminal.out.print(" ".join(drivers(comparison)), soft_wrap=False)
    terminal.show_cautions(cautions_of(comparison))


def _show_comparison(comparison: "geoopt.Comparison", out: Path) -> None:
    from geoopt.report.tables import conclusions, headline, notes_of_models

    _show_plan(comparison)
    terminal.show_table(headline(comparison))
    notes = [note for note in notes_of_models(comparison) if not is_warning(note)]
    terminal.show_findings([*conclusions(comparison), *notes], _place("run", out))


def _print_version(asked: bool) -> None:
    if asked:
        terminal.out.print(f"geoopt {geoopt.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@command
def example(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    name: Annotated[
        Example, typer.Option(help="The paper's case, a vein or several bodies to design, or metals to blend.")
    ] = Example.gold,
) -> None:
    """Write a bundled synthetic study, ready to edit."""
    terminal.out.print(f"Next: geoopt run {geoopt.write_example(folder, name=str(name))}")


@command
def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write study.toml.")],
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Drillholes, blocks, stopes, links, topography.")
    ],
    changes: Set = None,
) -> None:
    """Find which of your files is which, and write a study to edit."""
    from geoopt.jobs.drafting import UNFINISHED

    with terminal.progress() as progress:
        study = geoopt.new_study(folder, files, changes=assignments(changes), progress=progress)
    terminal.out.print(text := study.read_text(encoding="utf-8"))
    if UNFINISHED in text:
        terminal.out.print(f"Next: settle each CHOOSE in {study}, or with --set, and give this command again.")
    else:
        terminal.out.print(f"Next: put your own values into {study}, and then: geoopt run {study}")


@command
def run(
    study: StudyFile,
    out: Out = Path("results"),
    solver: UseSolver = None,
    time_limit: TimeLimit = None,
    work: Work = None,
    gap: Gap = None,
    seed: Seed = None,
    changes: Set = None,
) -> None:
    """Estimate, schedule three ways, compare and report."""
    loaded = load(study, changes, solver=solver, time_limit_s=time_limit, work=work, gap=gap, seed=seed)
    with terminal.progress() as progress:
        comparison = geoopt.run(loaded, out, progress=progress)
    _show_comparison(comparison, out)


@command
def estimate(study: StudyFile, out: Out = Path("results"), changes: Set = None) -> None:
    """Turn samples into stope grades, designing stopes if there are none."""
    loaded = load(study, changes)
    with terminal.progress() as progress:
        grades = geoopt.write_estimate(loaded, out, progress=progress)
    terminal.show_guesses(loaded.reading)
    for note in grades.notes:
        terminal.out.print(note)
    for part in grades.each_metal():
        summary = part.table().describe().loc[["mean", "min", "max"]].map("{:.3g}".format)
        terminal.show_table(
            summary.rename_axis(f"{part.metal} {part.unit}".strip()), f"{len(grades.mine.stopes)} stopes"
        )
    terminal.out.print(f"Study: {_place('estimate', out) / 'study.toml'}")
    if (report := _place("estimate", out) / "report.html").is_file():
        terminal.out.print(f"Report: {report}")


@command
def inspect(
    study: StudyFile, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False, changes: Set = None
) -> None:
    """Show how every file is read: each column's meaning and unit, every guess, and the rows left out."""
    found = geoopt.inspect(study, assignments(changes))
    if as_json:
        print(json.dumps(found, indent=1))
    else:
        terminal.show_reading(found)
    raise_any(found["problems"])


@command
def holdout(
    study: StudyFile,
    out: Out = Path("results"),
    folds: Annotated[int, typer.Option(min=2, metavar="N", help="The parts into which the holes are dealt.")] = 5,
    split: Annotated[Split, typer.Option(help="Leave out single holes, or clusters of neighbours.")] = Split.holes,
    length: Annotated[float, typer.Option(metavar="METRES", help="Of the intercepts that are judged.")] = 12.0,
    changes: Set = None,
) -> None:
    """Score kriging and simulation on left-out holes."""
    loaded = load(study, changes)
    with terminal.progress() as progress:
        scored = geoopt.write_holdout(loaded, out, folds=folds, split=str(split), length_m=length, progress=progress)
    for _, scores in scored.scores().groupby(lambda row: row // _SCORES_ACROSS):
        names = scores.filter(["metal", "domain", "method"])
        scores = scores.drop(columns=names.columns).set_index(names.agg(" ".join, axis=1).str.strip())
        terminal.show_table(scores.T.map(lambda value: f"{value:.3g}" if value == value else ""))
    for sentence in scored.findings():
        terminal.out.print(sentence, soft_wrap=False)
    terminal.out.print(f"Scores: {out / 'holdout.json'}")


@command
def schedule(
    study: StudyFile,
    out: Out = Path("results"),
    model: Which = Model.stochastic,
    solver: UseSolver = None,
    time_limit: TimeLimit = None,
    work: Work = None,
    gap: Gap = None,
    seed: Seed = None,
    changes: Set = None,
) -> None:
    """Find one schedule."""
    since = time.monotonic() + _FREE_START_S
    loaded = load(study, changes, solver=solver, time_limit_s=time_limit, work=work, gap=gap, seed=seed)
    from geoopt.jobs.schedule import write_plan

    with terminal.progress() as progress:
        alone = write_plan(loaded, out, str(model), None, progress, since)
    result = alone.results[str(model)]
    result.found()
    terminal.show_guesses(loaded.reading)
    terminal.show_values(result.summary())
    _show_plan(alone)
    for note in result.notes:
        if not is_warning(note):
            terminal.out.print(note)
    out = _place("schedule", out)
    terminal.out.print(f"Schedule: {out / 'schedule.csv'}\nReport: {out / 'report.html'}")


@command
def check(
    study: StudyFile,
    schedule: Annotated[Path, typer.Argument(metavar="SCHEDULE", help="A schedule.csv.")],
    model: Which = Model.stochastic,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    changes: Set = None,
) -> None:
    """Check and price any schedule, with no solver."""
    verdict = geoopt.check_file(load(study, changes), schedule, model=str(model))
    if as_json:
        found = {"feasible": verdict.feasible, "violations": [*map(vars, verdict.violations)], **vars(verdict.values)}
        history = {"accepted": [*map(vars, verdict.accepted)]} if verdict.accepted else {}
        print(json.dumps(found | history, indent=1))
    else:
        terminal.out.print("The schedule is feasible." if verdict.feasible else "The schedule breaks these rules:")
        for violation in verdict.violations:
            terminal.out.print(f"  {violation}")
        for violation in verdict.accepted:
            terminal.out.print(f"Accepted, since it is history: {violation}")
        terminal.show_values(vars(verdict.values))
    raise typer.Exit(0 if verdict.feasible else 1)


@command
def export(
    study: StudyFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="It ends in .mps or .lp.")],
    model: Which = Model.stochastic,
    changes: Set = None,
) -> None:
    """Write the whole MILP, for any solver."""
    with terminal.progress() as progress:
        geoopt.export(load(study, changes), file, model=str(model), progress=progress)
    terminal.out.print(f"Model: {file}")


@command
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")]) -> None:
    """Redraw the figures, tables and report from saved results."""
    with terminal.progress() as progress:
        comparison = geoopt.write_report(folder, progress=progress)
    _show_comparison(comparison, folder)


@command
def sweep(
    study: StudyFile,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="A setting and its values. Repeat it for a grid.")
    ] = None,
    out: Out = Path("results"),
    scheduler: Scheduler = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local workers.  [default: half the cores]")
    ] = None,
    solver: UseSolver = None,
    time_limit: TimeLimit = None,
    work: Work = None,
    gap: Gap = None,
    seed: Seed = None,
    changes: Set = None,
) -> None:
    """Repeat a study over values of its settings."""
    loaded = load(study, changes, solver=solver, time_limit_s=time_limit, work=work, gap=gap, seed=seed)
    with terminal.progress() as progress:
        table = geoopt.sweep(
            loaded, out, assignments(vary, many=True), scheduler=scheduler, workers=workers, progress=progress
        )
    terminal.out.print(f"Table: {out / 'sweep.csv'}")
    if len(failed := table[table["status"] == "failed"]):
        settings = failed.loc[:, :"schedule"].drop(columns="schedule").to_dict("records")
        raise NoScheduleError(
            "\n".join(
                f"the run with {where} failed: {why}" for where, why in zip(settings, failed["error"], strict=True)
            )
        )


@command
def backtest(
    study: StudyFile,
    out: Out = Path("results"),
    scheduler: Scheduler = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local workers.  [default: the cores]")
    ] = None,
    solver: UseSolver = None,
    time_limit: TimeLimit = None,
    work: Work = None,
    gap: Gap = None,
    seed: Seed = None,
    changes: Set = None,
) -> None:
    """Play a fixed plan, re-planning and foresight against the truth, or against validation realizations."""
    loaded = load(study, changes, solver=solver, time_limit_s=time_limit, work=work, gap=gap, seed=seed)
    with terminal.progress() as progress:
        found = geoopt.write_backtest(loaded, out, scheduler=scheduler, workers=workers, progress=progress)
    terminal.show_table(
        found.table()[["npv", "penalty", "gain"]].div(1e6).map("{:.2f}".format), "M$, on the true grades"
    )
    terminal.show_findings(found.findings(), _place("backtest", out))


@command
def drill(
    study: StudyFile,
    out: Out = Path("results"),
    spacing: Annotated[float | None, typer.Option(metavar="METRES", help="Of a grid.  [default: two stopes]")] = None,
    holes: Annotated[Path | None, typer.Option(metavar="FILE", help="Planned holes, in place of a grid.")] = None,
    cost_per_m: Annotated[float | None, typer.Option(metavar="DOLLARS", help="Of drilling.  [default: 200]")] = None,
    solver: UseSolver = None,
    time_limit: TimeLimit = None,
    work: Work = None,
    gap: Gap = None,
    seed: Seed = None,
    changes: Set = None,
) -> None:
    """Value more drilling, and propose holes."""
    asked: dict[str, Any] = {} if cost_per_m is None else {"drilling.cost_per_m": cost_per_m}
    if spacing is not None or holes:
        asked |= {"drilling.spacing_m": spacing, "drilling.holes": str(holes.resolve()) if holes else None}
    loaded = load(study, changes, asked, solver=solver, time_limit_s=time_limit, work=work, gap=gap, seed=seed)
    with terminal.progress() as progress:
        found = geoopt.write_drilling(loaded, out, progress=progress)
    terminal.show_findings([*found.findings(), *found.notes], _place("drill", out))


@command
def scope(
    study: StudyFile,
    out: Out = Path("results"),
    scheduler: Scheduler = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local workers.  [default: half the cores]")
    ] = None,
    solver: UseSolver = None,
    time_limit: TimeLimit = None,
    work: Work = None,
    gap: Gap = None,
    seed: Seed = None,
    changes: Set = None,
) -> None:
    """Find the production rate and the cut-off that are worth the most."""
    from geoopt.report.scope import point_table
    from geoopt.report.tables import cautions_of

    loaded = load(study, changes, solver=solver, time_limit_s=time_limit, work=work, gap=gap, seed=seed)
    with terminal.progress() as progress:
        hill = geoopt.write_scope(loaded, out, scheduler=scheduler, workers=workers, progress=progress)
    terminal.show_table(point_table(hill).head(_BEST_POINTS).set_index("kt a year"), "The best points, in M$")
    terminal.show_cautions(cautions_of(hill.chosen))
    terminal.show_findings(hill.findings(), _place("scope", out))
