"""``geoopt new``: a study that runs, from a user's files."""

import datetime
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import tomli_w

from geoopt.design.foresight import largest_stope_m3
from geoopt.design.settings import Design
from geoopt.economics.rules_of_thumb import break_even_cutoff
from geoopt.economics.settings import Economics
from geoopt.errors import GeooptWarning, InputError
from geoopt.estimation.designing import drilled_extent
from geoopt.estimation.rock import Rock, expected_rock
from geoopt.files.storage import Folder, write_file
from geoopt.jobs.estimate import drilling_of, estimate, methods_of
from geoopt.mine.mine import Mine
from geoopt.mine.settings import Limits
from geoopt.progress import Progress, silent
from geoopt.scoping.first_size import first_limits
from geoopt.sizes import MOST_STOPES
from geoopt.study.placeholders import MARK
from geoopt.study.recognising import Source, recognise
from geoopt.study.settings import StudySettings
from geoopt.study.study import Study, study_of
from geoopt.study.surface_inputs import COLLARS

# The paper's prices and unit costs, with a usual recovery of ours in place of its 100%.
_PLACEHOLDERS = Economics(processing_recovery=0.92)
_WRITTEN = (
    "price_per_oz discount_rate mining_recovery processing_recovery mining_cost_per_t processing_cost_per_t "
    "backfill_cost_per_t development_cost_per_m"
).split()
_OVERBREAK_M = {"hanging": 0.5, "foot": 0.25}
_CROWN_M = 20.0
_OVERHEADS_PER_T = 10.0  # of the mill's capacity. Without any, a mine could stand idle for years at no cost.
_ORE_SHARE = 0.25  # A domain is taken for ore if this share of its samples would pay.
_ROOM_FOR_STOPES = 0.3  # of the limit; a design that would be larger gets larger stopes, and solves in minutes
_SECONDS, _SECONDS_PER_STOPE = (20, 60), 0.1
_DATED = ("earliest", "latest", "lag")


@dataclass
class _Draft:
    """The sections that name files and say how to design, and what is to be said beside some of their keys."""

    sections: dict[str, dict[str, Any]] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    start: datetime.date | None = None

    def set(self, key: str, value: Any, remark: str = "") -> None:
        section, name = key.split(".")
        self.sections.setdefault(section, {})[name] = value
        if remark:
            self.remarks[key] = remark

    def has(self, key: str) -> bool:
        section, name = key.split(".")
        return name in self.sections.get(section, {})

    def loaded(self, folder: Path) -> Study:
        """The study so far. Its limits are only such that any dates can be read."""
        document = self.sections | {
            "limits": {"per": "year", "periods": 100} | ({"start": self.start} if self.start else {})
        }
        with warnings.catch_warnings(action="ignore", category=GeooptWarning):
            return study_of(folder / "study.toml", tomli_w.dumps(document))


def _named(sources: Sequence[Source], folder: Path) -> _Draft:
    draft, wireframes = _Draft(), {}
    for source in sources:
        name = Path(os.path.relpath(source.path.resolve(), folder.resolve())).as_posix()
        name += f"#{source.sheet}" if source.sheet else ""
        if source.role == "samples.wireframes":
            wireframes[source.path.stem] = name
        elif source.role:
            draft.set(source.role, name)
        else:
            draft.notes.append(f"The sheet {name} is no table that geoopt knows, and was left out.")
    if wireframes:
        draft.set("samples.wireframes", wireframes, "Taken as the bounds of the ore. Stopes would be [mine] solids.")
        draft.set("samples.domains", list(wireframes))
    return draft


def _first_reading(draft: _Draft, folder: Path) -> Study:
    """Tables that have dates need a start. It is next year, or else the year of their earliest date."""
    try:
        return draft.loaded(folder)
    except InputError as error:
        if not any("limits.start" in problem for problem in error.problems):
            raise
    next_year = datetime.date.today().year + 1
    draft.start = datetime.date(next_year - 50, 1, 1)
    mine = draft.loaded(folder).mine
    assert mine is not None
    years = np.r_[mine.earliest[mine.earliest > 0], mine.latest, 50]
    draft.start = datetime.date(draft.start.year + int(years.min()), 1, 1)
    return draft.loaded(folder)


def _choose_domains(draft: _Draft, study: Study, cutoff: float) -> None:
    paying = {name: float((samples.values >= cutoff).mean()) for name, samples in study.domains.items()}
    ore = [name for name, share in paying.items() if share >= min(_ORE_SHARE, max(paying.values()))]
    if len(ore) < len(paying):
        draft.set(
            "samples.domains", ore, f"The ore. The others ({', '.join(sorted(set(paying) - set(ore)))}) only dilute it."
        )


def _choose_design(draft: _Draft, study: Study, cutoff: float) -> None:
    design = Design()
    if study.block_model:
        paying = np.nanmean(study.block_model.grades, axis=1) > cutoff
        ore_m3 = float(study.block_model.sizes[paying].prod(axis=1).sum())
    else:
        ore_m3 = drilled_extent(drilling_of(study), methods_of(study)).rough_ore_m3(cutoff)
    larger = max((ore_m3 / largest_stope_m3(design) / (_ROOM_FOR_STOPES * MOST_STOPES)) ** (1 / 3), 1.0)
    draft.set("design.cutoff_grade", cutoff, "Break-even at the costs below. geoopt scope searches for a better one.")
    draft.set(
        "design.level_m",
        round(larger * design.level_m),
        "A stope's height, length and width: what the rock will stand.",
    )
    draft.set("design.section_m", round(larger * design.section_m))
    draft.set("design.width_m", {"min": design.width_m.min, "max": round(larger * design.width_m.max)})
    draft.set("design.overbreak_m", _OVERBREAK_M, f"{MARK}: the rock that falls in from the walls.")
    draft.set("design.density_t_m3", design.density_t_m3, f"{MARK}: unless your files have densities.")
    if study.surface is not None:
        draft.set("design.crown_m", _CROWN_M, "The rock that is left under the surface.")


def _choose_layout(draft: _Draft, study: Study) -> None:
    if not draft.has("mine.precedence"):
        draft.set("layout.sequence", "primary-secondary", "Every other stope first, and the rest against their fill.")
        draft.set("layout.direction", "bottom-up", "No stope is mined under fill.")
    if draft.has("mine.developments") or draft.has("layout.surface"):
        return
    if study.surface is None:
        draft.notes.append("No file shows the surface, so the decline starts at the top stope. Set [layout] portal_z.")
    else:
        draft.set("layout.surface", COLLARS, "The decline and the ventilation start there. It may be a topography.")


def _mine_of(study: Study, progress: Progress) -> Mine:
    """The stopes that the study will have, near enough to size it by. Nothing is simulated for them."""
    if study.mine:
        return study.mine
    progress("Sizing the mine", 0.2, "designing stopes")
    if study.block_model:
        return estimate(study).mine
    with warnings.catch_warnings(action="ignore", category=GeooptWarning):
        return Rock.given(expected_rock(drilling_of(study), methods_of(study))[0], 0).designed(methods_of(study)).mine


def _counts_in_periods(study: Study, start: datetime.date | None) -> bool:
    """Whether a table has bare numbers of periods, whose meaning a shorter period would change."""
    terms = [column for account in study.reading for column in account.columns if column.meaning in _DATED]
    return any(not column.stated and (column.meaning == "lag" or start is None) for column in terms)


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(tomli_w.dumps({key: 0})[:-2] + _as_toml(inner) for key, inner in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, int | float) and value >= 10_000:
        return f"{round(value):_}"
    return tomli_w.dumps({"v": value})[4:-1]


def _text(draft: _Draft, title: str, mine: Mine, limits: Limits) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("geoopt.jobs", "."), trim_blocks=True, keep_trailing_newline=True
    )
    templates.filters["toml"] = _as_toml
    order = [name for name in StudySettings.model_fields if name in draft.sections]
    return templates.get_template("new_study.toml.jinja").render(
        title=title,
        mark=MARK,
        notes=[" ".join(note.split()) for note in draft.notes],
        files={name: draft.sections[name] for name in order},
        remarks={key: " ".join(remark.split()) for key, remark in draft.remarks.items()},
        placeholders={key: _PLACEHOLDERS.model_dump()[key] for key in _WRITTEN},
        overheads=_OVERHEADS_PER_T * limits.processing_t.max,
        limits=limits,
        start=draft.start,
        development_m={kind: int(band.max) for kind, band in limits.development_m},
        ore_t=mine.source_feed_t.sum(),
        seconds=int(np.clip(round(_SECONDS_PER_STOPE * len(mine.stopes), -1), *_SECONDS)),
    )


def new_study(folder: str | Path, files: Sequence[str | Path], *, progress: Progress = silent) -> Path:
    """Do what ``geoopt new`` does: find which file is which, and write a short, commented study that runs.

    The mine is sized by Taylor's rule, with yearly limits and short periods, and its stopes are mined upward. Prices
    and costs are placeholders, and are marked as such.

    Parameters
    ----------
    folder
        Where to write study.toml. The files stay where they are, and the study names them.
    files
        Drillhole tables or located samples, a block model, stopes as a table or as solids, a scheduler's export, and
        a topography, in any order.
    progress
        As for ``estimate``.

    Returns
    -------
    pathlib.Path
        The study file.

    Raises
    ------
    InputError
        If a file is none of those, two could be the same table, a table cannot be read, or a study is there already.
    """
    path = Path(folder) / "study.toml"
    if path.exists():
        raise InputError(f"{path}: already exists, and is never replaced; delete it, or choose another folder")
    progress("Sizing the mine", 0.0, "reading the files")
    draft = _named(recognise([Path(file) for file in dict.fromkeys(files)]), Folder(path.parent).created().path)
    study, cutoff = _first_reading(draft, path.parent), round(break_even_cutoff(_PLACEHOLDERS), 1)
    if len(study.domains) > 1 and not draft.has("samples.domains"):
        _choose_domains(draft, study, cutoff)
        study = draft.loaded(path.parent)
    if not study.mine:
        _choose_design(draft, study, cutoff)
    _choose_layout(draft, study)
    mine = _mine_of(draft.loaded(path.parent), progress)
    if _counts_in_periods(study, draft.start):
        limits, why = first_limits(mine, [12]), f"{MARK}: the tables count in periods, and these are taken to be years."
    else:
        limits, why = (
            first_limits(mine),
            "About the time to mine, fill and cure a stope, for which its neighbours wait.",
        )
    draft.remarks["period_months"] = why
    write_file(path, _text(draft, path.parent.resolve().name, mine, limits))
    progress("Sizing the mine", 1.0, "")
    return path
