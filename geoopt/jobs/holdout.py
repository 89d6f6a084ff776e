"""``geoopt holdout``: score a study's grades on drillholes that they never saw."""

from pathlib import Path
from typing import Any

from geoopt.errors import InputError
from geoopt.estimation.deposit import Need
from geoopt.estimation.domain import INTERCEPT_M
from geoopt.estimation.holdout import Holdout, score_left_out
from geoopt.files.storage import Folder, as_json
from geoopt.jobs.estimate import assayed_of, methods_of
from geoopt.jobs.saving.results import provenance
from geoopt.progress import Progress, silent
from geoopt.report.left_out import holdout_files
from geoopt.study.study import Study


def holdout(
    study: Study, *, folds: int = 5, split: str = "holes", length_m: float = INTERCEPT_M, progress: Progress = silent
) -> Holdout:
    """Score the study's bodies and grades on left-out holes. All that it leaves open is fitted in each fold.

    Parameters
    ----------
    study
        One with ``[samples]``.
    folds
        The number of parts into which the holes are dealt. Each part is predicted from the others.
    split
        "holes" deals out single holes, and "clusters" groups of neighbouring ones, which is the harder test.
    length_m
        Left-out holes are judged by the mean grade of intercepts of about this many metres.
    progress
        As for ``estimate``.

    Returns
    -------
    Holdout
        Each intercept with what was predicted of it, and the scores.

    Raises
    ------
    InputError
        If the study has no samples, or fewer than two holes.
    """
    if study.settings.samples is None:
        raise InputError(f"{study.path}: has no [samples], so there are no holes to leave out")
    methods = methods_of(study)
    return score_left_out(assayed_of(study), Need.of(study.mine, methods), methods, folds, split, length_m, progress)


def write_holdout(study: Study, out: str | Path, *, progress: Progress = silent, **options: Any) -> Holdout:
    """Do what ``geoopt holdout`` does: score the grades on left-out holes, and save holdout.json and its figures.

    Parameters
    ----------
    study, progress, options
        As for ``holdout``.
    out
        The folder for the results.

    Returns
    -------
    Holdout
        What was saved.

    Raises
    ------
    InputError
        As ``holdout`` does, or if the folder is busy.
    """
    folder = Folder(Path(out), study.inputs.values())  # No other job has files of these names.
    folder.guard(("holdout.json", "figures"))
    with folder.locked():
        scored = holdout(study, progress=progress, **options)
        folder.write({"holdout.json": as_json(scored.summary() | provenance(study))} | holdout_files(scored))
        return scored
