"""``geoopt new``: a study that runs, from a user's files."""

import datetime
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from geoopt.comparison.statistics import listed
from geoopt.design.foresight import largest_stope_m3
from geoopt.design.settings import Design
from geoopt.economics.faults import GOLD_KEYS
from geoopt.economics.rules_of_thumb import break_even_cutoff
from geoopt.economics.settings import Economics
from geoopt.elements import ELEMENTS
from geoopt.errors import InputError
from geoopt.estimation.designing import rough_ore_m3
from geoopt.estimation.grouping import UNLABELLED
from geoopt.estimation.ore import Geology, logged_ore
from geoopt.estimation.rock import rough_mine, sliced_geology
from geoopt.estimation.settings import Methods
from geoopt.files.storage import Folder, write_file
from geoopt.jobs.drafting import Draft, draft_text
from geoopt.jobs.estimate import assayed_of, estimate, methods_of
from geoopt.mine.mine import Mine
from geoopt.progress import Progress, silent
from geoopt.scoping.first_size import SHORT_MONTHS, first_limits
from geoopt.sizes import MOST_STOPES
from geoopt.study.placeholders import MARK
from geoopt.study.recognising import Source, metal_of, metals_in, recognise
from geoopt.study.study import Study
from geoopt.study.surface_inputs import COLLARS

# The paper's prices and unit costs, with a usual recovery of ours in place of its 100%.
_PLACEHOLDERS = Economics(processing_recovery=0.92)
_WRITTEN = (
    "price_per_oz discount_rate mining_recovery processing_recovery mining_cost_per_t processing_cost_per_t "
    "backfill_cost_per_t development_cost_per_m"
).split()
# Round figures of ours. The payable share of a base metal also stands for the charges on its concentrate.
_RECOVERY, _PAYABLE = 0.88, {"oz": 0.95, "lb": 0.85}
_OVERBREAK_M = {"hanging": 0.5, "foot": 0.25}
_CROWN_M = 20.0
_ORE_SHARE = 0.25  # A domain is taken for ore if this share of its samples would pay.
_ROOM_FOR_STOPES = 0.1  # of the limit. A larger design gets larger stopes, so that it can have short periods.
_CELLS_ALONG = 3  # a stope of such a design, for about 50 cells in each
_DATED = ("earliest", "latest", "lag")


def _named(sources: Sequence[Source], folder: Path) -> Draft:
    draft, wireframes = Draft(), {}
    for source in sources:
        name = Path(os.path.relpath(source.path.resolve(), folder.resolve())).as_posix()
        name += f"#{source.sheet}" if source.sheet else ""
        if source.role == "samples.wireframes":
            wireframes[source.path.stem] = name
        elif (metal := metal_of(source)) and sum(other.role == source.role for other in sources) > 1:
            section, key = source.role.split(".")
            draft.sections.setdefault(section, {}).setdefault(key, {})[metal] = name
        elif source.role:
            draft.set(source.role, name)
        else:
            draft.notes.append(f"The sheet {name} is no table that geoopt knows, and was left out.")
    if wireframes:
        draft.set("samples.wireframes", wireframes, "Taken as the bounds of the ore. Stopes would be [mine] solids.")
        draft.set("samples.domains", list(wireframes))
    return draft


def _choose_money(draft: Draft, units: Mapping[str, str]) -> None:
    """Gold alone keeps its terms under [economics]. A metal that is seldom sold is only mentioned."""
    sold = [symbol for symbol in units if ELEMENTS[symbol].price]
    has_metals = bool(set(sold) - {"au"})
    for key in _WRITTEN:
        if not (has_metals and f"economics.{key}" in GOLD_KEYS):
            draft.set(f"economics.{key}", _PLACEHOLDERS.model_dump()[key])
    for symbol in sold if has_metals else ():
        usual, key = ELEMENTS[symbol], f"metals.{symbol}"
        draft.set(f"{key}.unit", units[symbol], "Of its grades here, and of any heading that states no unit.")
        draft.set(f"{key}.price_per_{usual.sold_by}", usual.price, MARK)
        draft.set(f"{key}.recovery", _RECOVERY, MARK)
        draft.set(f"{key}.payable", _PAYABLE[usual.sold_by], f"{MARK}: docs/metals.md has the smelter's other terms.")
    if others := [symbol for symbol in units if symbol not in sold]:
        draft.notes.append(f"The tables also have {listed(others)}. To track or blend one, see docs/metals.md.")


def _first_reading(draft: Draft, folder: Path) -> Study:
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


def _choose_domains(draft: Draft, study: Study, cutoff: float) -> None:
    """A study that designs its stopes may leave it to the assays to tell the ore. Given stopes need a domain."""
    methods = _at_cutoff(study, cutoff)
    ore = list(logged_ore(assayed_of(study), methods))
    if study.mine and not ore:
        domains = assayed_of(study).combined(methods.weights).domains
        paying = {name: float((own.values >= cutoff).mean()) for name, own in domains.items() if name != UNLABELLED}
        ore = [name for name, share in paying.items() if share >= min(_ORE_SHARE, max(paying.values()))]
    if not ore:
        draft.notes.append("No logged code marks the ore, so the assays do. [samples] domains would overrule that.")
    elif others := sorted(set(study.domains) - set(ore)):
        draft.set("samples.domains", ore, f"The ore. The others ({', '.join(others)}) only dilute it.")


def _at_cutoff(study: Study, cutoff: float) -> Methods:
    methods = methods_of(study)
    return methods._replace(design=methods.design.at_cutoff(cutoff))


def _choose_design(draft: Draft, study: Study, geology: Geology | None, cutoff: float) -> None:
    design, methods = Design(), methods_of(study)
    if study.block_model:
        paying = methods.against_cutoff(study.block_model.grades.mean(axis=1)) > cutoff
        ore_m3 = float(study.block_model.sizes[paying].prod(axis=1).sum())
    else:
        assert geology is not None
        ore_m3 = rough_ore_m3(geology, cutoff)
    larger = max((ore_m3 / largest_stope_m3(design) / (_ROOM_FOR_STOPES * MOST_STOPES)) ** (1 / 3), 1.0)
    if study.settings.metals:
        draft.notes.append(f"The cut-off is the break-even value at the costs below, now {cutoff:.0f} $/t.")
    else:
        draft.set(
            "design.cutoff_grade", cutoff, "Break-even at the costs below. geoopt scope searches for a better one."
        )
    draft.set(
        "design.level_m",
        round(larger * design.level_m),
        "A stope's height, length and width: what the rock will stand.",
    )
    draft.set("design.section_m", round(larger * design.section_m))
    draft.set("design.width_m", {"min": design.width_m.min, "max": round(larger * design.width_m.max)})
    if larger > 1:
        cell_m = round(larger * design.section_m / _CELLS_ALONG, 1)
        draft.set("discretization.cell_m", cell_m, "Coarser than the usual 5 m, since the deposit is large.")
    draft.set("design.overbreak_m", _OVERBREAK_M, f"{MARK}: the rock that falls in from the walls.")
    draft.set("design.density_t_m3", design.density_t_m3, f"{MARK}: unless your files have densities.")
    if study.surface is not None:
        draft.set("design.crown_m", _CROWN_M, "The rock that is left under the surface.")


def _choose_layout(draft: Draft, study: Study) -> None:
    if not draft.has("mine.precedence"):
        draft.set("layout.sequence", "primary-secondary", "Every other stope first, and the rest against their fill.")
        draft.set("layout.direction", "bottom-up", "No stope is mined under fill.")
    if draft.has("mine.developments") or draft.has("layout.surface"):
        return
    if study.surface is None:
        draft.notes.append("No file shows the surface, so the decline starts at the top stope. Set [layout] portal_z.")
    else:
        draft.set("layout.surface", COLLARS, "The decline and the ventilation start there. It may be a topography.")


def _mine_of(study: Study, geology: Geology | None, progress: Progress) -> Mine:
    """The stopes that the study will have, near enough to size it by. Nothing is simulated for them."""
    if study.mine:
        return study.mine
    progress("Sizing the mine", 0.2, "designing stopes")
    return rough_mine(geology, methods_of(study)) if geology else estimate(study).mine


def _counts_in_periods(study: Study, start: datetime.date | None) -> bool:
    """Whether a table has bare numbers of periods, whose meaning a shorter period would change."""
    terms = [column for account in study.reading for column in account.columns if column.meaning in _DATED]
    return any(not column.stated and (column.meaning == "lag" or start is None) for column in terms)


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
    sources = recognise([Path(file) for file in dict.fromkeys(files)])
    draft = _named(sources, Folder(path.parent).created().path)
    _choose_money(draft, metals_in(sources))
    study = _first_reading(draft, path.parent)
    cutoff = round(break_even_cutoff(_PLACEHOLDERS, methods_of(study).cutoff_worth), 1)
    if len(study.domains) > 1 and not draft.has("samples.domains"):
        _choose_domains(draft, study, cutoff)
        study = draft.with_tables_of(study)
    geology = None if study.mine or study.block_model else sliced_geology(assayed_of(study), _at_cutoff(study, cutoff))
    if geology:
        draft.notes.append(f"The holes show these bodies: {listed([body.name for body in geology.bodies.modelled])}.")
    if not study.mine:
        _choose_design(draft, study, geology, cutoff)
    _choose_layout(draft, study)
    mine = _mine_of(draft.with_tables_of(study) if geology else draft.loaded(path.parent), geology, progress)
    if _counts_in_periods(study, draft.start):
        limits, why = first_limits(mine, [12]), f"{MARK}: the tables count in periods, and these are taken to be years."
    else:
        limits = first_limits(mine)
        why = "About the time to mine, fill and cure a stope, for which its neighbours wait."
        if limits.period_months > SHORT_MONTHS[0]:
            why = "Longer than a stope's cycle, so that a mine of so many stopes is still quick to solve."
    draft.remarks["period_months"] = why
    write_file(path, draft_text(draft, path.parent.resolve().name, mine, limits))
    progress("Sizing the mine", 1.0, "")
    return path
