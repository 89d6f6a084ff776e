"""The command line: arguments in, one library call, tables and progress out."""

import functools
import gc
import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import geoopt
from geoopt import terminal
from geoopt.arguments import (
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
from geoopt.errors import GeooptError, InputError, NoScheduleError, raise_any

_FREE_START_S = 1.2  # Start-up beyond this is charged to the time limit.
_EXIT_WITHIN_S = 4.0

app = typer.Typer(
    help="From drillhole gold grades to an open-stope mine schedule that is robust to grade uncertainty.",
    epilog="Exit status: 0 done; 1 no feasible schedule, or a check failed; 2 bad input; "
    "3 a solver or the disk failed; 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _leave(status: int) -> None:
    """Exit at once. Threads may still be inside a compiler, and solver processes end with this one."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


def _command(function: Callable[..., None]) -> Callable[..., None]:
    """Register a command whose failures become a message and an exit status."""

    @app.command()
    @functools.wraps(function)
    def guarded(*args: Any, **kwargs: Any) -> None:
        try:
            function(*args, **kwargs)
        except KeyboardInterrupt:
            terminal.err.print("Interrupted. What was finished is saved, and the same command resumes.")
            raise typer.Exit(130) from None
        except (GeooptError, OSError, MemoryError) as error:
            status = 2 if isinstance(error, InputError) else 1 if isinstance(error, NoScheduleError) else 3
            advice = "\nWhat was finished is saved, and the same command resumes." * (status == 3)
            terminal.err.print(f"Error: {str(error) or 'out of memory'}{advice}", style="red")
            raise typer.Exit(status) from None

    return guarded


def _place(job: str, out: Path) -> Path:
    """Where a job has written, which is below ``out`` if another job had that folder first."""
    from geoopt.study import folders  # Imported late, so that --help stays quick.

    return folders.place_of(folders.Job(job), out)


def _show_comparison(comparison: Any, out: Path) -> None:
    from geoopt.report.tables import conclusions, headline, warnings_of

    terminal.out.print(comparison.plan().sentence(), soft_wrap=False)
    terminal.show_table(headline(comparison))
    notes = [note for result in comparison.results.values() for note in result.notes]
    terminal.show_findings(
        [*conclusions(comparison), *notes, *warnings_of(comparison.grades.notes)], _place("run", out)
    )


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


@_command
def example(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    name: Annotated[Example, typer.Option(help="The paper's case, or a dipping vein to design.")] = Example.gold,
) -> None:
    """Write a bundled synthetic study, ready to edit."""
    terminal.out.print(f"Next: geoopt run {geoopt.write_example(folder, name=str(name))}")


@_command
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


@_command
def estimate(study: StudyFile, out: Out = Path("results"), changes: Set = None) -> None:
    """Turn samples into stope grades, designing stopes if there are none."""
    loaded = load(study, changes)
    with terminal.progress() as progress:
        grades = geoopt.write_estimate(loaded, out, progress=progress)
    terminal.show_guesses(loaded.reading)
    for note in grades.notes:
        terminal.out.print(note)
    summary = grades.table().describe().loc[["mean", "min", "max"]].map("{:.2f}".format)
    terminal.show_table(summary.rename_axis("g/t"), f"{len(grades.mine.stopes)} stopes")
    terminal.out.print(f"Study: {_place('estimate', out) / 'study.toml'}")


@_command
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


@_command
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
    scores = scored.scores()
    scores.index = (scores.pop("domain") + " " + scores.pop("method")).str.strip()
    terminal.show_table(scores.T.map(lambda value: f"{value:.3g}" if value == value else ""))
    for sentence in scored.findings():
        terminal.out.print(sentence, soft_wrap=False)
    terminal.out.print(f"Scores: {out / 'holdout.json'}")


@_command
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
    with terminal.progress() as progress:
        result = geoopt.write_schedule(loaded, out, model=str(model), progress=progress, since=since)
    result.found()
    terminal.show_guesses(loaded.reading)
    terminal.show_values(result.summary())
    from geoopt.report.tables import warnings_of

    for note in (*result.notes, *warnings_of(loaded.notes)):
        terminal.out.print(note)
    out = _place("schedule", out)
    terminal.out.print(f"Schedule: {out / 'schedule.csv'}\nReport: {out / 'report.html'}")


@_command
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


@_command
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")]) -> None:
    """Redraw the figures, tables and report from saved results."""
    with terminal.progress() as progress:
        comparison = geoopt.write_report(folder, progress=progress)
    _show_comparison(comparison, folder)


@_command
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


@_command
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


@_command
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
        asked |= {"drilling.spacing_m": spacing, "drilling.holes": holes and str(holes.resolve())}
    loaded = load(study, changes, asked, solver=solver, time_limit_s=time_limit, work=work, gap=gap, seed=seed)
    with terminal.progress() as progress:
        found = geoopt.write_drilling(loaded, out, progress=progress)
    terminal.show_findings([*found.findings(), *found.notes], _place("drill", out))


def _on_interrupt(*signal_and_frame: Any) -> None:
    """Ctrl-C unwinds as usual, so that results are saved; but the process ends soon whatever it is doing."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    timer = threading.Timer(_EXIT_WITHIN_S, _leave, [130])
    timer.daemon = True
    timer.start()
    raise KeyboardInterrupt


def main() -> None:
    signal.signal(signal.SIGINT, _on_interrupt)
    gc.set_threshold(200_000)  # Collecting every few hundred objects slows the imports.
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    terminal.show_warnings_plainly()
    try:
        app(prog_name="geoopt")
    except SystemExit as leaving:
        _leave(leaving.code if isinstance(leaving.code, int) else 1)
    except BaseException:
        if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # Ctrl-C inside an import can surface as any error.
            _leave(130)
        raise
