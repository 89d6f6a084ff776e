"""``geoopt sweep``: repeat a study over values of its settings, on Dask."""

import datetime
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from geoopt.comparison.statistics import distribution
from geoopt.compiled import cores
from geoopt.errors import InputError, raise_any
from geoopt.files.storage import Folder, fingerprint
from geoopt.jobs.cluster import Runs, counting, runs_on
from geoopt.jobs.run import compare
from geoopt.progress import Progress, silent
from geoopt.report.series import sweep_files
from geoopt.report.tables import spreadsheet_csv
from geoopt.sizes import MOST_SWEEP_RUNS, refuse_above
from geoopt.study.study import Study


class _Run(NamedTuple):
    changes: dict[str, Any]
    study: Study
    key: str


def _run_one(study: Study) -> list[dict[str, Any]]:
    """One row for each schedule. This runs on a worker, and touches no file of the study or of the sweep."""
    comparison, rows = compare(study), []
    for model, result in comparison.results.items():
        outcome = comparison.outcome(model)
        row = {"schedule": model, "status": result.status, "gap": result.gap, "judged_on": comparison.judged_on}
        row |= {"promised_npv": result.found().values.planned_npv, **asdict(outcome.values)}
        row |= {f"npv_{name}": value for name, value in distribution(outcome.npv).items()}
        if "truth" in comparison.problems:
            true = comparison.outcome(model, "truth").values
            row |= {"true_npv": true.replayed_npv, "true_penalty": true.penalty}
        rows.append(row)
    return rows


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted dotted key as nested tables."""
    for key, value in values.items():
        yield from _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else [(prefix + key, value)]


def _plain(value: Any) -> Any:
    """A date, or one of NumPy's numbers, as JSON can hold it."""
    return value.isoformat() if isinstance(value, datetime.date) else value.item()


def _studies(study: Study, vary: dict[str, Any]) -> list[tuple[dict[str, Any], Study]]:
    """Every combination, read and checked before any of them is run."""
    if not vary:
        raise InputError("nothing to sweep; give --vary KEY=A,B,C or a [sweep] table")
    vary = {
        key: list(values) if hasattr(values, "__len__") and not isinstance(values, str) else []
        for key, values in vary.items()
    }
    raise_any(f"sweep: {key} needs a list of values" for key, values in vary.items() if not values)
    refuse_above(
        pd.Series([float(len(values)) for values in vary.values()]).prod(), MOST_SWEEP_RUNS, "runs in the sweep"
    )
    plain = json.loads(json.dumps(vary, default=_plain))
    found, faults = [], []
    for values in itertools.product(*plain.values()):
        changes = dict(zip(plain, values, strict=True))
        try:
            found.append((changes, study.changed(changes)))
        except InputError as error:
            faults += error.problems
    raise_any(faults)
    return found


def _key(study: Study) -> str:
    tables = [digest for name, digest in sorted(study.hashes.items()) if name != study.path.name]
    return fingerprint(study.settings.model_copy(update={"sweep": {}}), tables)[:20]


def _rows(run: _Run, done: Runs) -> Iterator[dict[str, Any]]:
    cells = {
        name: json.dumps(value) if isinstance(value, list | dict) else value for name, value in run.changes.items()
    }
    for row in done.rows(run.key) or [{"status": "failed"}]:
        yield cells | {"schedule": "", **row, "error": done.errors.get(run.key, "")}


def sweep(
    study: Study,
    out: str | Path,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Compare the three schedules for every combination of some settings, and save sweep.csv and its plots.

    Finished runs are kept, so a second call does only what is missing or failed. A script that calls this needs
    the usual ``if __name__ == "__main__":`` guard, since Dask spawns its local workers.

    Parameters
    ----------
    study
        The study to vary.
    out
        The folder for the results.
    vary
        Values under dotted keys, as ``{"economics.price_per_oz": [1800, 2000]}``; by default the study's [sweep].
    scheduler, workers
        The address of a Dask scheduler, or else the number of local workers.
    progress
        As for ``estimate``.

    Returns
    -------
    pandas.DataFrame
        One row for each run and schedule, in dollars. A failed run has one row, with the status "failed" and its error.

    Raises
    ------
    InputError
        If any combination is not a valid study, or Dask is not installed.
    """
    vary = dict(_flat(vary or study.settings.sweep))
    runs = [_Run(changes, varied, _key(varied)) for changes, varied in _studies(study, vary)]
    folder = Folder(Path(out), [path for run in runs for path in run.study.inputs.values()])
    folder.guard(["sweep.csv", "runs", "figures"])
    with folder.locked():
        pending = {run.key: partial(_run_one, run.study) for run in runs if Runs(folder).rows(run.key) is None}
        # A solve keeps two cores busy.
        with runs_on(folder, scheduler, workers or max(cores() // 2, 1), dask=bool(pending)) as done:
            done.run(pending, counting("Sweep", len(pending), progress))
        table = pd.DataFrame([row for run in runs for row in _rows(run, done)])
        table["error"] = table.pop("error")
        folder.write({"sweep.csv": spreadsheet_csv(table)} | sweep_files(table, list(vary)))
    return table
