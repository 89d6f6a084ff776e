"""``geoopt export``: the whole MILP as a file that any solver reads."""

import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from geoopt.errors import InputError, SolverError
from geoopt.files.drawings import plain_layer
from geoopt.files.storage import Folder
from geoopt.jobs.estimate import grades_of
from geoopt.optimizer import reclaim
from geoopt.optimizer.formulation.model import Model
from geoopt.optimizer.solvers.highs import loaded
from geoopt.progress import Progress, silent
from geoopt.schedule.problem import Problem
from geoopt.schedule.remaining import remaining
from geoopt.study.study import Study


def _names(stems: Any, periods: Any, first: int) -> list[str]:
    """Letters, digits and underscores suit both formats. Names that would be alike are numbered."""
    wanted = [
        (re.sub(r"\W", "_", plain_layer(stem)), f"_p{period + first}" if period >= 0 else "")
        for stem, period in zip(stems, periods.tolist(), strict=True)
    ]
    total, seen, names = Counter(wanted), Counter[tuple[str, str]](), []
    for stem, when in wanted:
        seen[stem, when] += 1
        names.append(f"{stem}.{seen[stem, when]}{when}" if total[stem, when] > 1 else stem + when)
    return names


def export(
    source: Study | Problem, path: str | Path, *, model: str = "stochastic", progress: Progress = silent
) -> Path:
    """Do what ``geoopt export`` does: write the whole MILP, with every realization.

    It maximises the objective in dollars, with its constant. A column is named after its variable, its activity and
    its period, as in ``ended_S12_p3``, and a row after its rule. With actuals, it has only the periods after them.

    Parameters
    ----------
    source
        A study, or a problem with any rules of your own.
    path
        The file, which ends in .mps or .lp.
    model, progress
        As for ``solve``, if the source is a study.

    Returns
    -------
    pathlib.Path
        The file.

    Raises
    ------
    InputError
        If the ending is another, the file is one of the study's inputs, or a pile's reclaim grade is "auto" or
        "mixed".
    """
    if (path := Path(path)).suffix.lower() not in (".mps", ".lp"):
        raise InputError(f"{path}: should end in .mps or .lp")
    folder = Folder(path.parent, source.inputs.values() if isinstance(source, Study) else ())
    folder.guard([path.name])
    problem = source.problem(grades_of(source, None, progress), model) if isinstance(source, Study) else source
    if reclaim.automatic(problem):
        raise InputError('reclaim_grade = "auto" is found by search, and is no MILP; state the grade to export')
    if any(pile.is_mixed for pile in problem.stockpiles):
        raise InputError('reclaim_grade = "mixed" is not linear, and so is no MILP; state the grade to export')
    milp = Model(remaining(problem) if problem.through else problem)
    ids, first = np.array([*(f"_{name}" for name in milp.problem.mine.activity_ids), ""]), max(problem.through, 1)
    highs = loaded(milp.program, {"output_flag": False, "threads": 1})
    for column, name in enumerate(_names(milp.name + ids[milp.owner].astype(object), milp.period, first)):
        highs.passColName(column, name)
    for row, name in enumerate(_names(milp.family, milp.row_period, first)):
        highs.passRowName(row, name)
    with tempfile.TemporaryDirectory() as scratch:
        written = Path(scratch, f"model{path.suffix.lower()}")
        if highs.writeModel(str(written)) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS could not write the model")
        folder.created().write({path.name: written.read_bytes()})
    return path
