"""Keep each solve of a job as it ends, so that a stopped job resumes."""

from collections.abc import Callable
from dataclasses import dataclass, fields

from geoopt.comparison.fairness import Solve
from geoopt.comparison.plan import Plan
from geoopt.comparison.price_risk import PriceRisk
from geoopt.economics.settings import AFTER_TAX
from geoopt.files.drawings import dxf_bytes
from geoopt.files.storage import Folder, fingerprint
from geoopt.jobs.saving.estimates import mine_tables
from geoopt.jobs.saving.results import read_result, result_files
from geoopt.optimizer.result import Interrupted, Result
from geoopt.progress import Progress
from geoopt.schedule.problem import Problem
from geoopt.study.study import Study

RESULT_FILES = ("schedule.csv", "summary.json", "schedule.previous.csv")
_OF_THE_RISK = ("price_model", "uncertainty")


def problem_key(problem: Problem) -> str:
    """A hash of the whole record, but for what only changes the figures of a finished plan."""
    inputs = {part.name: getattr(problem, part.name) for part in fields(Problem) if part.name not in _OF_THE_RISK}
    inputs |= {"mine": mine_tables(problem.mine), "economics": problem.economics.model_dump(exclude=AFTER_TAX)}
    inputs["actuals"] = problem.actuals and [getattr(problem.actuals, part.name) for part in fields(problem.actuals)]
    return fingerprint(*inputs.values())


def _solve_key(solve: Solve) -> str:
    given = list(solve.starts)
    if solve.earlier and solve.earlier.schedule:
        given.append(solve.earlier.schedule)
    return fingerprint(problem_key(solve.problem), solve.effort, [start.to_frame(solve.problem) for start in given])


def drawing_of(result: Result) -> bytes:
    """The mine as DXF, with the period of each stope and segment."""
    mine = result.problem.mine
    return dxf_bytes(mine, dict(zip(mine.activity_ids, result.found().schedule.first_periods().tolist(), strict=True)))


@dataclass(frozen=True)
class StageCache:
    """Runs solves and keeps their results in a folder, skipping those that an earlier run finished.

    ``saved_study`` is the path, within the folder, of the study that names the saved tables. ``place_of`` gives the
    subfolder in which the user looks for a model's result; without it, results are kept only for resuming.
    """

    study: Study
    folder: Folder
    progress: Progress
    saved_study: str
    place_of: Callable[[str], str] | None = None

    def _files(self, result: Result, model: str, place: str, risk: PriceRisk | None = None) -> dict[str, str]:
        to_study = "../" * place.count("/") + self.saved_study
        return {place + name: text for name, text in result_files(result, model, self.study, to_study, risk).items()}

    def publish(self, result: Result, model: str) -> None:
        """A model's final result, with its price risk, which is too slow to work out after every solve."""
        self._show(result, model, Plan(result.problem, result.schedule).price_risk if result.schedule else None)

    def _show(self, result: Result, model: str, risk: PriceRisk | None = None) -> None:
        if self.place_of is None:
            return
        place = self.place_of(model)
        if result.schedule is None:
            self.folder.set_aside([f"{place}schedule.csv"])
        self.folder.write(self._files(result, model, place, risk))

    def run(self, solve: Solve, since: float | None = None) -> Result:
        stage, key = f"{solve.stage}-{solve.model}", _solve_key(solve)
        place, stopped = f".stages/{stage}/", f"stopped-{stage}"
        if self.folder.finished(stage, key):
            self.progress(solve.title, 1.0, "kept from an earlier run")
            return read_result(self.folder.path / place, solve.problem)
        # Under a work budget, a start from an interrupted run would make the result unrepeatable.
        if solve.effort.work is None and self.folder.finished(stopped, key):
            unfinished = read_result(self.folder.path / place, solve.problem)
            solve = solve._replace(starts=[*solve.starts, unfinished.found().schedule])
        try:
            result = solve.run(self.progress, since)
        except Interrupted as interruption:
            self._show(interruption.result, solve.model)
            if interruption.result.schedule is not None:
                self.folder.finish(stopped, key, self._files(interruption.result, solve.model, place))
            raise
        if result.schedule is not None:
            self.folder.finish(stage, key, self._files(result, solve.model, place))
        self._show(result, solve.model)
        return result
