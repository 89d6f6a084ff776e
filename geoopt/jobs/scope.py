"""``geoopt scope``: the production rate and the cut-off that are worth the most."""

import importlib.util
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.fairness import Solve
from geoopt.compiled import cores
from geoopt.economics.rules_of_thumb import break_even_cutoff, lane_cutoffs, stoping_cost_per_t, taylor_rate_t
from geoopt.economics.settings import itemised
from geoopt.errors import InputError, NoScheduleError, SolverError, raise_any
from geoopt.estimation.designing import with_development_notes
from geoopt.estimation.estimate import Estimate
from geoopt.estimation.rock import Rock, simulated_rock
from geoopt.files.storage import as_csv, as_json, fingerprint
from geoopt.jobs import cluster
from geoopt.jobs.estimate import assayed_of, estimate_key, grades_of, methods_of, usual_dilution
from geoopt.jobs.saving import folders
from geoopt.jobs.saving.results import about
from geoopt.jobs.schedule import plan_stages
from geoopt.learning.settings import Reviews
from geoopt.optimizer.budget import Effort
from geoopt.progress import Progress, silent
from geoopt.report.scope import scope_files
from geoopt.schedule.schedule import Schedule
from geoopt.scoping.climb import Grid, Place, climb
from geoopt.scoping.designs import Designs
from geoopt.scoping.hill import Hill, Marks, hill_table
from geoopt.scoping.points import point_row, valued
from geoopt.scoping.refining import Trial, sizes_tried, trial_table, trials
from geoopt.scoping.settings import Scoping, Span
from geoopt.scoping.sizing import Terms
from geoopt.study.settings import StudySettings
from geoopt.study.study import Study

_RATE_SPAN = 2.5  # The default search runs from Taylor's rate over this, to that rate times this.
_CUTOFF_SPAN = (0.8, 2.4)  # times the break-even cut-off
_USUAL_POINTS = 26  # About how many a climb tries. It only sets the pace of the progress bar.


def _faults(settings: StudySettings, terms: Terms) -> Iterator[str]:
    """Why the size of a study's mine cannot be searched for."""
    money = terms.economics
    if not (np.any(money.capital_cost) or money.initial_capital or itemised(money, "initial")):
        yield (
            "has no economics.capital_cost or economics.initial_capital, so a larger mine would cost nothing; "
            "state that of the mine as described, as in initial_capital = 2e8"
        )
    if not 0 < terms.rate_t < np.inf:
        yield "needs a finite limits.processing_t above 0, which is the size that its costs describe"
    if settings.actuals:
        yield "has [actuals], so its size is settled; use geoopt sweep to try other limits"
    if settings.tracked.best_worth().max() <= 0:
        yield "has no metal that is worth anything, so no cut-off breaks even"
    if settings.design.cutoff_value is None and settings.scope.cutoff_value != Span() and not settings.metals:
        yield "states scope.cutoff_value, so it needs design.cutoff_value too"
    if settings.design.cutoff_value is not None and settings.scope.cutoff_grade != Span():
        yield "states design.cutoff_value, so its search needs scope.cutoff_value"


def _terms(study: Study) -> Terms:
    terms = Terms(*(getattr(study.settings, section) for section in Terms._fields))
    raise_any(f"{study.path}: {fault}" for fault in _faults(study.settings, terms))
    return terms


def _designs(study: Study, lowest_cutoff: float, progress: Progress) -> Designs:
    methods = methods_of(study)
    methods = methods._replace(design=methods.design.at_cutoff(lowest_cutoff))

    def source() -> Rock | Estimate:
        if study.mine:
            return grades_of(study, None, progress)
        if study.block_model and study.settings.grades:
            return Rock.given(study.block_model, study.settings.grades.hold_out, methods)
        return simulated_rock(assayed_of(study), methods, progress)

    given = study.settings.mine
    return Designs(source, methods, keeps_network=bool(given.developments or given.precedence or given.adjacency))


def _point(grades: Estimate, terms: Terms, rate_t: float, scoping: Scoping, effort: Effort) -> cluster.Rows:
    """This may run on a worker. A point with no schedule gives the reason."""
    try:
        return [point_row(valued(grades, terms, rate_t, scoping, effort))]
    except (InputError, NoScheduleError) as error:
        return [{"reason": str(error).splitlines()[0]}]


class Climber:
    """One study's climb, whose points are kept by ``runs``."""

    def __init__(self, study: Study, runs: cluster.Runs, progress: Progress) -> None:
        self.study, self.runs, self.progress, self.terms = study, runs, progress, _terms(study)
        self.scoping, self.effort = study.settings.scope, study.settings.solver
        methods = methods_of(study)
        self.names, self.worth = ("rate_t", methods.design.cutoff_name), methods.cutoff_worth
        self.break_even = break_even_cutoff(self.terms.economics, self.worth, usual_dilution(study))
        usual = max(self.break_even, 1e-3)
        span: Span = getattr(self.scoping, methods.design.cutoff_name)
        cutoffs = span.ends(_CUTOFF_SPAN[0] * usual, _CUTOFF_SPAN[1] * usual)
        self.designs = _designs(study, cutoffs[0], progress)
        exponents = self.scoping.capital_exponent, self.scoping.fixed_exponent
        designed_from = estimate_key(study), study.settings.design, cutoffs[0]
        self._same = fingerprint(*designed_from, self.terms, exponents, self.effort)
        self.grid = Grid.over(self._rates(cutoffs), cutoffs)
        self.rows: dict[Place, dict[str, Any]] = {}

    def _rates(self, cutoffs: tuple[float, float]) -> tuple[float, float]:
        span = self.scoping.rate_t
        if span.min and span.max:
            return span.min, span.max
        if (kept := self.runs.rows(key := fingerprint(self._same, "tonnes")[:20])) is None:
            near_break_even = Grid.over((1, 1), cutoffs).cutoffs
            mine = self.designs.at(float(near_break_even[abs(near_break_even - self.break_even).argmin()])).mine
            self.runs.keep(key, kept := [{"ore_t": mine.feed_t[~mine.never[: len(mine.stopes)]].sum()}])
        taylor_t = taylor_rate_t(kept[0]["ore_t"])
        return span.ends(taylor_t / _RATE_SPAN, taylor_t * _RATE_SPAN)

    def at(self, place: Place) -> tuple[float, float]:
        return float(self.grid.rates_t[place.rate]), float(self.grid.cutoffs[place.cutoff])

    def _report(self, done: int) -> None:
        count = len(self.rows) + done
        best = max((row.get("npv", -np.inf) for row in self.rows.values()), default=-np.inf)
        so_far = f", the best {best / 1e6:,.1f} M$" if np.isfinite(best) else ""
        self.progress("Climbing the hill", count / max(_USUAL_POINTS, count + 2), f"{count} points{so_far}")

    def value(self, places: list[Place]) -> dict[Place, float]:
        keys, tasks = {place: fingerprint(self._same, *self.at(place))[:20] for place in places}, {}
        for place, key in keys.items():
            if self.runs.rows(key) is None:
                rate_t, cutoff = self.at(place)
                try:
                    tasks[key] = partial(_point, self.designs.at(cutoff), self.terms, rate_t, self.scoping, self.effort)
                except InputError as error:
                    self.runs.keep(key, [{"reason": str(error)}])
        self.runs.run(tasks, self._report)
        if self.runs.errors:
            raise SolverError(f"a point failed with: {next(iter(self.runs.errors.values()))}")
        for place, key in keys.items():
            (row,) = self.runs.rows(key) or []
            self.rows[place] = dict(zip(self.names, self.at(place), strict=True)) | row
        return {place: self.rows[place].get("npv", -np.inf) for place in places}

    def notes(self, best: Place) -> Iterator[str]:
        if failed := [row for row in self.rows.values() if "reason" in row]:
            yield f"{len(failed)} points have no mine, and are left out. At one of them: {failed[0]['reason']}"
        for name, step, side in zip(self.names, best, self.grid, strict=True):
            if len(side) > 1 and step in (0, len(side) - 1):
                yield f"The best point lies at the edge of the search, and a better may lie beyond: widen scope.{name}."

    def marks(self, best: Mapping[str, Any]) -> Marks:
        money, k = self.terms.economics, best["rate_t"] / self.terms.rate_t
        fixed = (
            self.terms.yearly(float(np.mean(money.fixed_cost + itemised(money, "fixed"))))
            * k**self.scoping.fixed_exponent
        )
        interest = money.discount_rate * max(best["npv"] + best["capital"], 0)
        stoping = stoping_cost_per_t(money, usual_dilution(self.study))
        lane = lane_cutoffs(stoping, money.mining_recovery, self.worth, fixed + interest, best["rate_t"])
        return Marks(self.break_even, lane.mill, taylor_rate_t(max(best["milled_t"], 1.0)))

    def refined(self, best: Place) -> list[Trial]:
        rate_t, cutoff = self.at(best)
        value = partial(valued, terms=self.terms, rate_t=rate_t, scoping=self.scoping, effort=self.effort)
        single = value(self.designs.at(cutoff))
        sized = sizes_tried(single, cutoff, self.designs, value, self.progress)
        return trials(sized, self.designs, value, self.progress) if self.scoping.zones else sized


def _chosen_study(study: Study, trial: Trial) -> Study:
    """The study of the chosen mine, which gives its stopes and their grades."""
    grades = replace(trial.found.grades, notes=tuple(dict.fromkeys((*study.notes, *trial.found.grades.notes))))
    grades = grades if study.mine else with_development_notes(grades, methods_of(study))
    design = methods_of(study).design.at_cutoff(min(trial.cutoffs))
    design = design.model_copy(update=dict(zip(("level_m", "section_m"), trial.stope_m or (), strict=False)))
    changes = trial.found.terms._asdict() | {"design": design, "scope": Scoping(), "backtest": Reviews()}
    return replace(study, settings=study.settings.model_copy(update=changes), mine=grades.mine, grades=grades)


def _hill(
    study: Study, runs: cluster.Runs, finish: Callable[[Study, Schedule], Comparison], progress: Progress
) -> Hill:
    search = Climber(study, runs, progress)
    npv = climb(search.grid, search.value)
    best = max(npv, key=lambda place: npv[place])
    if "reason" in search.rows[best]:
        raise NoScheduleError(f"no point of the search has a mine. At one of them: {search.rows[best]['reason']}")
    tried = search.refined(best)
    trial = max(tried, key=lambda trial: trial.npv)
    chosen = finish(_chosen_study(study, trial), trial.found.schedule)
    points = hill_table([row for row in search.rows.values() if "npv" in row])
    marks, notes = search.marks(search.rows[best]), tuple(search.notes(best))
    return Hill(points, trial_table(tried), chosen, marks, notes, about(study, study.settings.solver))


def scope(study: Study, *, progress: Progress = silent) -> Hill:
    """Find the production rate and the cut-off that are worth the most, designing and scheduling afresh at each.

    Parameters
    ----------
    study
        It describes the mine at one size, with that size's capital. Its ``[scope]`` says where to search.
    progress
        As for ``estimate``.

    Returns
    -------
    Hill
        The NPV in dollars of each point that was tried, and the chosen mine with its schedule.

    Raises
    ------
    InputError
        If the study has no capital cost, or has actuals.
    NoScheduleError
        If no point has stopes that pay and limits that can be met.
    """

    def finish(chosen: Study, start: Schedule) -> Comparison:
        assert chosen.grades is not None
        result = Solve("first", "stochastic", chosen.problem(), chosen.settings.solver, [start]).run(progress)
        return Comparison(chosen.grades, {"stochastic": result}, about(chosen, result.effort))

    return _hill(study, cluster.Runs(None), finish, progress)


def write_scope(
    study: Study,
    out: str | Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> Hill:
    """Do what ``geoopt scope`` does: save the hill of value, its report, and the chosen mine in best/.

    Finished points are kept, so a second call values only the rest. With several workers the points run on Dask, so a
    script needs the usual ``if __name__ == "__main__":`` guard.

    Parameters
    ----------
    study, progress
        As for ``scope``.
    out
        The folder for the results.
    scheduler, workers
        The address of a Dask scheduler, or else the number of local workers. By default there is one for every two
        cores, if Dask is installed.

    Returns
    -------
    Hill
        What was saved.

    Raises
    ------
    InputError, NoScheduleError
        As ``scope`` does.
    """
    _terms(study)
    workers = workers or (max(cores() // 2, 1) if importlib.util.find_spec("distributed") else 1)
    names = ("scope.json", "hill.csv", "report.html", "figures", "runs", "best")
    with folders.opened(folders.SCOPE, out, study.inputs.values(), names) as folder:

        def finish(chosen: Study, start: Schedule) -> Comparison:
            return plan_stages(chosen, folder.within(folders.BEST), "stochastic", progress, starts=[start])

        with cluster.runs_on(folder, scheduler, workers, dask=bool(scheduler) or workers > 1) as runs:
            hill = _hill(study, runs, finish, progress)
        files = {"scope.json": as_json(hill.summary() | {"about": hill.about}), "hill.csv": as_csv(hill.points)}
        folder.finish("scope", "", files | scope_files(hill))
        return hill
