"""The main jobs on a study, saved to a folder stage by stage, so that a stopped run resumes."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.contest import Turn, contest
from geoopt.errors import InputError
from geoopt.estimation.settings import Treatment
from geoopt.files.drawings import dxf_bytes
from geoopt.files.storage import Folder, as_json, fingerprint, read_json
from geoopt.mine.estimate import LABELS, Estimate
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.result import Interrupted, Result
from geoopt.progress import Progress, silent
from geoopt.schedule.problem import Problem
from geoopt.study import folders, results, second_core
from geoopt.study.in_memory import about
from geoopt.study.study import Study

if TYPE_CHECKING:
    from geoopt.estimation.holdout import Holdout

_DRAWING = "mine.dxf"
_REPORT_FILES = ("report.html", "plan.xlsx", "figures", "tables", "stopes.vtu", _DRAWING)
_RESULT_FILES = ("schedule.csv", "summary.json", "schedule.previous.csv")


def _estimate_key(study: Study) -> str:
    settings = study.settings
    if study.grades is not None:
        return fingerprint(sorted(results.estimate_files(study.grades, study.reading).items()))
    if study.block_model:
        hashes = [digest for name, digest in sorted(study.hashes.items()) if name != study.path.name]
        return fingerprint(
            hashes, settings.grades, settings.metres_in_unit("grades"), settings.files, settings.design, settings.layout
        )
    wireframes = [(name, [solid.vertices for solid in solids]) for name, solids in study.wireframes.items()]
    domains = [*study.domains.items(), ("walls", None), *study.walls.items()]
    samples = (
        [(name, own and (own.points, own.values, own.holes, own.lengths)) for name, own in domains],
        study.notes,
        study.reading,
        wireframes,
    )
    mine = (
        (results.mine_tables(study.mine), results.shape_files(study.mine))
        if study.mine
        else (settings.design, settings.layout)
    )
    assert settings.samples is not None
    treatment = settings.samples.model_dump(include=set(Treatment.model_fields))
    return fingerprint(
        samples,
        mine,
        study.truth,
        study.mined,
        treatment,
        settings.discretization,
        settings.kriging,
        settings.simulation,
    )


def estimate_stage(study: Study, folder: Folder, progress: Progress) -> Estimate:
    key, grades = _estimate_key(study), study.grades
    if folder.finished("estimate", key):
        progress("Estimating", 1.0, "kept from an earlier run")
    else:
        if grades is None:
            from geoopt.study.estimation import estimate

            grades = estimate(study, progress=progress)
        folder.finish("estimate", key, results.estimate_files(grades, study.reading))
    written = set(read_json(folder.path / ".stages" / "estimate.json")["files"])
    folder.write(results.copied_files(study))
    folder.write({"study.toml": results.saved_settings(study.settings, written, folder.path).to_toml()})
    return grades or results.load_estimate(folder.path)


def problem_key(problem: Problem) -> str:
    settings = problem.economics, problem.limits, problem.targets, problem.stockpiles, problem.risk
    actuals = problem.actuals and (problem.actuals.table, problem.actuals.through, problem.actuals.plan)
    return fingerprint(results.mine_tables(problem.mine), problem.grades, settings, actuals)


def _turn_key(turn: Turn) -> str:
    given = [*turn.starts, *([turn.earlier.schedule] if turn.earlier and turn.earlier.schedule else [])]
    return fingerprint(problem_key(turn.problem), turn.effort, [each.to_frame(turn.problem) for each in given])


class Keeper:
    """Plays turns, keeping each result, and skipping those that an earlier run finished."""

    def __init__(
        self,
        study: Study,
        folder: Folder,
        progress: Progress,
        nested: bool,
        since: float | None = None,
        published: bool = True,
    ) -> None:
        self.study, self.folder, self.progress, self.nested, self.since = study, folder, progress, nested, since
        self.published = published

    def _files(self, result: Result, model: str, place: str) -> dict[str, str]:
        study = "../" * place.count("/") + ("study.toml" if self.nested else "inputs/study.toml")
        return {place + name: text for name, text in results.result_files(result, model, self.study, study).items()}

    def publish(self, result: Result, model: str) -> None:
        """Write a result where the user looks for it."""
        if not self.published:
            return
        place = f"{model}/" * self.nested
        if result.schedule is None:
            self.folder.set_aside([f"{place}schedule.csv"])
        self.folder.write(self._files(result, model, place))

    def __call__(self, turn: Turn) -> Result:
        stage, key = f"{turn.stage}-{turn.model}", _turn_key(turn)
        place, stopped = f".stages/{stage}/", f"stopped-{stage}"
        if self.folder.finished(stage, key):
            self.progress(turn.title, 1.0, "kept from an earlier run")
            return results.read_result(self.folder.path / place, turn.problem)
        # Under a work budget, a start from an interrupted run would make the result unrepeatable.
        if turn.effort.work is None and self.folder.finished(stopped, key):
            turn = turn._replace(
                starts=[*turn.starts, results.read_result(self.folder.path / place, turn.problem).found()[0]]
            )
        try:
            result = turn.play(self.progress, self.since)
        except Interrupted as interruption:
            self.publish(interruption.result, turn.model)
            if interruption.result.schedule is not None:
                self.folder.finish(stopped, key, self._files(interruption.result, turn.model, place))
            raise
        if result.schedule is not None:
            self.folder.finish(stage, key, self._files(result, turn.model, place))
        self.publish(result, turn.model)
        return result


def _drawing(result: Result) -> bytes:
    mine = result.problem.mine
    return dxf_bytes(mine, dict(zip(mine.activity_ids, result.found()[0].first_periods().tolist(), strict=True)))


def write_estimate(study: Study, out: str | Path, *, progress: Progress = silent) -> Estimate:
    """What ``geoopt estimate`` does: estimate the grades, and save them with a study that names them."""
    with folders.opened(
        folders.ESTIMATE, out, study.inputs.values(), (*results.ESTIMATE_FILES, "study.toml", _DRAWING)
    ) as folder:
        grades = estimate_stage(study, folder, progress)
        if folders.owner_of(folder.path) != folders.SCHEDULE.name:  # Its drawing has the periods too.
            folder.write({_DRAWING: dxf_bytes(grades.mine)})
        return grades


def write_holdout(study: Study, out: str | Path, *, progress: Progress = silent, **options: Any) -> "Holdout":
    """What ``geoopt holdout`` does: score the grades on left-out holes. The options are those of ``holdout``."""
    from geoopt.report.left_out import holdout_files
    from geoopt.study.estimation import holdout

    folder = Folder(Path(out), study.inputs.values())  # No other job has files of these names.
    folder.guard(("holdout.json", "figures"))
    with folder.locked():
        scored = holdout(study, progress=progress, **options)
        folder.write({"holdout.json": as_json(scored.summary() | results.provenance(study))} | holdout_files(scored))
        return scored


def write_schedule(
    study: Study,
    out: str | Path,
    *,
    model: str = "stochastic",
    effort: Effort | None = None,
    progress: Progress = silent,
    since: float | None = None,
) -> Result:
    """What ``geoopt schedule`` does: solve one model, and save the result with its report and a copy of its inputs.

    ``since`` is the ``time.monotonic()`` from which the time limit counts, if the study gives its grades.
    """
    if model not in LABELS:
        raise InputError(f'model "{model}" should be one of {", ".join(LABELS)}')
    if study.grades:
        study.grades.grades_for(model)
    copies = tuple(f"inputs/{name}" for name in (*results.ESTIMATE_FILES, "study.toml"))
    with folders.opened(
        folders.SCHEDULE, out, study.inputs.values(), (*_RESULT_FILES, *copies, _DRAWING, "report.html", "plan.xlsx")
    ) as folder:
        grades = estimate_stage(study, folder.within("inputs"), progress)
        keeper = Keeper(study, folder, progress, nested=False, since=since if study.grades else None)
        result = keeper(Turn("first", model, study.problem(grades, model), effort or study.settings.solver))
        keeper.publish(result, model)
        if result.schedule is not None:
            from geoopt.report.page import plan_files

            alone = Comparison(grades, {model: result}, about(study, result.effort))
            folder.write({_DRAWING: _drawing(result)} | plan_files(alone, progress))
        folders.set_aside(folders.SCHEDULE, folder)
        return result


def _report_stage(comparison: Comparison, folder: Folder, progress: Progress) -> None:
    from geoopt.files.exchange import vtk_text
    from geoopt.report.page import report_files
    from geoopt.report.tables import stope_table

    boxes = vtk_text(comparison.grades.mine.stopes, stope_table(comparison))
    files = report_files(comparison, progress, partial(second_core.drawing_grades, folder.path))
    files["stopes.vtu"], files[_DRAWING] = boxes, _drawing(comparison.results["stochastic"])
    folder.finish("report", _report_key(folder), files)


def _report_key(folder: Folder) -> str:
    sources = [folder.path / "comparison.json", folder.path / "old_plan.csv", folder.path / ".stages" / "estimate.json"]
    return fingerprint([source.read_bytes() for source in sources if source.exists()])


def run(study: Study, out: str | Path, *, effort: Effort | None = None, progress: Progress = silent) -> Comparison:
    """What ``geoopt run`` does: estimate, schedule three ways, compare and report.

    Stages that an earlier run finished from the same inputs are kept. ``effort`` is for each schedule.
    """
    from geoopt.optimizer.kernels import compiling_ahead  # Only this job needs the kernels so early.

    effort = effort or study.settings.solver
    study = replace(study, settings=study.settings.model_copy(update={"solver": effort}))
    solved_files = (f"{model}/{name}" for model in LABELS for name in _RESULT_FILES)
    names = (*results.ESTIMATE_FILES, "study.toml", "comparison.json", *solved_files, *_REPORT_FILES)
    with folders.opened(folders.RUN, out, study.inputs.values(), names) as folder:
        with compiling_ahead():
            grades = estimate_stage(study, folder, progress)
        keeper = Keeper(study, folder, progress, nested=True)
        solved = contest({model: study.problem(grades, model) for model in grades.models}, effort, keeper)
        for model, result in solved.items():
            keeper.publish(result, model)
        comparison = Comparison(grades, solved, about(study, effort))
        folder.write({"comparison.json": as_json(comparison.summary() | {"about": comparison.about})})
        if not folder.finished("report", _report_key(folder)):
            _report_stage(results.load_run(folder.path), folder, progress)
        return comparison


def write_report(out: str | Path, *, progress: Progress = silent) -> Comparison:
    """What ``geoopt report`` does: redraw every figure, table and the report from a saved run."""
    comparison = results.load_run(out)
    with Folder(folders.saved_place(folders.RUN, out)).locked() as folder:
        _report_stage(comparison, folder, progress)
    return comparison
