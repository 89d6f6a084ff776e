"""What ``geoopt new`` assumes of a mine: its prices and costs, its ore, its stopes and its size."""

import datetime
import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from geoopt.comparison.statistics import listed
from geoopt.design.foresight import largest_stope_m3
from geoopt.design.settings import Design
from geoopt.economics.faults import GOLD_KEYS
from geoopt.economics.rules_of_thumb import break_even_cutoff
from geoopt.economics.settings import Economics
from geoopt.elements import ELEMENTS
from geoopt.errors import GeooptWarning, InputError
from geoopt.estimation.designing import rough_ore_m3
from geoopt.estimation.grouping import UNLABELLED
from geoopt.estimation.ore import Geology, logged_ore
from geoopt.estimation.rock import rough_mine, sliced_geology
from geoopt.estimation.settings import Methods
from geoopt.files.account import SET_ASIDE, rows_set_aside
from geoopt.files.storage import Folder, as_csv
from geoopt.jobs.drafting import Draft
from geoopt.jobs.estimate import assayed_of, estimate, methods_of, usual_dilution
from geoopt.mine.mine import Mine
from geoopt.notes import is_warning, message_of
from geoopt.progress import Progress
from geoopt.scoping.first_size import SHORT_MONTHS, first_limits
from geoopt.scoping.sizing import periods_to_build
from geoopt.sizes import MOST_STOPES
from geoopt.study.placeholders import MARK
from geoopt.study.study import Study
from geoopt.study.surface_inputs import COLLARS

# The paper's prices and unit costs, with a usual recovery of ours in place of its 100%, and its 7% lost as tonnes.
_PLACEHOLDERS = Economics(processing_recovery=0.92, ore_loss=0.07)
_WRITTEN = (
    "price_per_oz discount_rate ore_loss processing_recovery mining_cost_per_t processing_cost_per_t "
    "backfill_cost_per_t development_cost_per_m"
).split()
# Round figures of ours. The payable share of a base metal also stands for the charges on its concentrate.
_RECOVERY, _PAYABLE = 0.88, {"oz": 0.95, "lb": 0.85}
_OVERBREAK_M = {"hanging": 0.5, "foot": 0.25}
_CROWN_M = 20.0
_ORE_SHARE = 0.25  # A domain is taken for ore if this share of its samples would pay.
_ROOM_FOR_STOPES = 0.1  # of the limit. A larger design gets larger stopes, so that it can have short periods.
_CELLS_ALONG = 3  # a stope of such a design, for about 50 cells in each
_OVERHEADS_PER_T = 10.0  # of the mill's capacity. Without any, a mine could stand idle for years at no cost.
_VOLATILITY = {"gold": 0.15, "metals": 0.2}
_UNCERTAINTY = {"capital": 0.25, "operating": 0.15, "recovery": 0.03}
_SECONDS, _SECONDS_PER_STOPE = (20, 60), 0.1
_YEARS_BACK = 50
_DATED = ("earliest", "latest", "lag")


def choose_money(draft: Draft, sold: Sequence[str]) -> None:
    """Gold alone keeps its terms under [economics]."""
    has_metals = bool(set(sold) - {"au"}) or any(key.startswith("metals") for key in draft.changes)
    for key in _WRITTEN:
        if not (has_metals and f"economics.{key}" in GOLD_KEYS):
            draft.set(f"economics.{key}", _PLACEHOLDERS.model_dump()[key], MARK)
    draft.set("economics.mining_recovery", 1.0, "This would lower the grade. Ore that is left behind is the ore_loss.")
    for symbol in sold if has_metals else ():
        usual, key = ELEMENTS[symbol], f"metals.{symbol}"
        draft.set(f"{key}.unit", usual.unit, "Of its grades here, and of any heading that states no unit.")
        if not any(changed.startswith(f"{key}.price_per") for changed in draft.changes):
            draft.set(f"{key}.price_per_{usual.sold_by}", usual.price, MARK)
        draft.set(f"{key}.recovery", _RECOVERY, MARK)
        draft.set(f"{key}.payable", _PAYABLE[usual.sold_by], f"{MARK}: docs/metals.md has the smelter's other terms.")
    for key, share in _UNCERTAINTY.items():
        draft.set(f"uncertainty.{key}", share, f"{MARK}: the standard deviation of this estimate, as a share of it.")
    if not draft.has("prices.history"):
        how = 'how far a price moves in a year. Or fit it: history = "prices.csv"'
        draft.set("prices.volatility", _VOLATILITY["metals" if has_metals else "gold"], f"{MARK}: {how}")


def _first_reading(draft: Draft, folder: Path) -> Study:
    """Tables that have dates need a start. It is next year, or else the year of their earliest date."""
    try:
        return draft.loaded(folder)
    except InputError as error:
        if not any("set limits.start" in problem for problem in error.problems):
            raise
    long_ago = datetime.date.today().year + 1 - _YEARS_BACK
    draft.set("limits.start", datetime.date(long_ago, 1, 1))
    mine = draft.loaded(folder).mine
    assert mine is not None
    start = datetime.date(long_ago + int(np.r_[mine.earliest[mine.earliest > 0], mine.latest, _YEARS_BACK].min()), 1, 1)
    draft.set("limits.start", start, f"{MARK}: the first day of the plan, from which the tables' dates count.")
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
        named = ", ".join("core with no code" if name == UNLABELLED else name for name in others)
        draft.set("samples.domains", ore, f"The ore. The others ({named}) only dilute it.")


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
    if study.settings.metals and not draft.has("design.cutoff_value"):
        draft.notes.append(f"The cut-off is the break-even value at the costs below, now {cutoff:.0f} $/t.")
    elif not draft.has("design.cutoff_value"):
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


def _counts_in_periods(study: Study) -> bool:
    """Whether a table has bare numbers of periods, whose meaning a shorter period would change."""
    terms = [column for account in study.reading for column in account.columns if column.meaning in _DATED]
    return any(not column.stated and (column.meaning == "lag" or not study.settings.limits.start) for column in terms)


def _choose_limits(draft: Draft, study: Study, mine: Mine) -> None:
    if draft.has("limits.period_months"):
        limits, why = first_limits(mine, [math.ceil(study.settings.limits.period_months)]), ""
    elif _counts_in_periods(study):
        limits, why = first_limits(mine, [12]), f"{MARK}: the tables count in periods, and these are taken to be years."
    elif (limits := first_limits(mine)).period_months > SHORT_MONTHS[0]:
        why = "Longer than a stope's cycle, so that a mine of so many stopes is still quick to solve."
    else:
        why = "About the time to mine, fill and cure a stope, for which its neighbours wait."
    taylor = f"Taylor's rule for {mine.source_feed_t.sum() / 1e6:.3g} Mt. geoopt scope searches for a better size."
    overheads = _OVERHEADS_PER_T * limits.processing_t.max
    draft.set("economics.fixed_cost", overheads, f"{MARK}: overheads in dollars a year, for a mill of the size below.")
    draft.set("limits.per", "year", "The capacities below are yearly.")
    draft.set("limits.period_months", int(limits.period_months), why)
    draft.set("limits.periods", limits.periods + periods_to_build(study.settings.economics, limits))
    draft.set("limits.processing_t", limits.processing_t.max, taylor)
    draft.set("limits.mining_t", limits.mining_t.max, "This and the limits below leave room for a full mill.")
    draft.set("limits.backfill_m3", limits.backfill_m3.max)
    draft.set("limits.development_m", {kind: int(band.max) for kind, band in limits.development_m})
    draft.set("limits.active_extraction_levels", int(limits.active_extraction_levels))
    draft.set("limits.active_development_levels", int(limits.active_development_levels))
    draft.set("limits.extraction_periods", limits.extraction_periods, "The most over which one stope is mined,")
    draft.set("limits.backfill_periods", limits.backfill_periods, "and filled.")
    seconds = int(np.clip(round(_SECONDS_PER_STOPE * len(mine.stopes), -1), *_SECONDS))
    draft.set("solver.time_limit_s", seconds, "For each schedule.")


def size_mine(draft: Draft, folder: Path, progress: Progress) -> None:
    study = _first_reading(draft, folder)
    if rows := rows_set_aside(study.reading):
        Folder(folder, study.inputs.values()).write({SET_ASIDE: as_csv(pd.DataFrame(rows))})
    for note in filter(is_warning, study.notes):
        warnings.warn(message_of(note), GeooptWarning, 3)
    cutoff = round(
        break_even_cutoff(study.settings.economics, methods_of(study).cutoff_worth, usual_dilution(study)), 1
    )
    cutoff = draft.changes.get("design.cutoff_value", draft.changes.get("design.cutoff_grade", cutoff))
    if len(study.domains) > 1 and not draft.has("samples.domains"):
        _choose_domains(draft, study, cutoff)
        study = draft.with_tables_of(study)
    geology = None if study.mine or study.block_model else sliced_geology(assayed_of(study), _at_cutoff(study, cutoff))
    if geology:
        draft.notes.append(f"The holes show these bodies: {listed([body.name for body in geology.bodies.modelled])}.")
    if not study.mine:
        _choose_design(draft, study, geology, cutoff)
    _choose_layout(draft, study)
    study = draft.with_tables_of(study) if geology else draft.loaded(folder)
    _choose_limits(draft, study, _mine_of(study, geology, progress))
