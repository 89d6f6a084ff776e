"""One scheduling problem: a mine, its grades and its settings, checked against each other."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.economics.faults import gold_keys, metal_faults
from geoopt.economics.metals import Metal
from geoopt.economics.plants import Plant
from geoopt.economics.price_paths import PriceModel, price_faults
from geoopt.economics.settings import Economics, Uncertainty
from geoopt.elements import pure_grade
from geoopt.errors import InputError, raise_any
from geoopt.mine.mine import Mine
from geoopt.mine.per_period import LISTED_SECTIONS, wrong_lengths
from geoopt.mine.settings import Limits, Resource, Risk, Stockpile, Targets
from geoopt.schedule.actuals import Actuals, history_of, reclaim_grades
from geoopt.schedule.labels import in_order
from geoopt.schedule.laid_out import LaidOut
from geoopt.schedule.piles import Piled
from geoopt.schedule.resources import resource_faults
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import TOLERANCE
from geoopt.settings import differs_from_default
from geoopt.sizes import MOST_PRICES, MOST_STOPE_PERIODS, refuse_above

SECTIONS = ("economics", "limits", "targets", "stockpiles", "risk", "metals", "resources", "plants", "uncertainty")
"""The sections of a study that a problem takes as they are."""


class Carried(NamedTuple):
    """What periods before the first have left: piles, and money that no decision changes."""

    held_t: Floats  # piles
    surplus: Floats  # metals × piles: the metal received on the good side of the reclaim grade
    dollars: float  # planned NPV less penalty
    deviation: Floats  # of each realization's planned NPV from the mean


@dataclass(frozen=True, eq=False, repr=False)
class Problem(LaidOut):
    """One scheduling problem: a mine, its grades and its settings.

    Its properties lay the settings out by period, as small records: ``prices`` for the money, ``bands`` for the hard
    limits and ``goals`` for the soft targets.

    Parameters
    ----------
    mine
        The stopes and their development.
    grades
        In-situ g/t, sources × realizations: the stopes in the order of their table, and then any segments in ore.
        One column is a deterministic model. With ``metals`` there is one more axis, the last, which runs over them,
        and each has its own unit. A table or an xarray that is labelled by id is joined by its labels.
    economics, limits, targets, stockpiles, risk
        As in the study file. Without targets there are no penalties.
    actuals
        What has been mined already. Only the later periods are planned.
    metals
        The terms of each metal, by name. Without them there is only gold, whose terms are in ``economics``.
    price_model
        How prices may move. It gives the risk of a plan, and changes neither the schedule nor its values.
    uncertainty
        How far the costs and the recoveries may be wrong. It too gives only the risk.
    counted
        The share of each source's metal that counts, in the form of one realization of the grades. By default, all.
    resources
        Limits and costs of your own, on columns of the mine's tables.
    plants
        Ways to treat ore beside the mill of ``economics`` and ``limits``.
    rules
        Functions of a ``Plan``, each of which gives a CVXPY constraint or a list of them.
    costs
        Functions of a ``Plan``, each of which gives the undiscounted dollars of every period as a CVXPY expression.
        Rules and costs may be linear, or convex and piecewise linear.
    slack
        The share by which every hard limit is widened. Bounds are proven with a little, so that they also hold for
        schedules that use the checker's tolerance.

    Raises
    ------
    InputError
        If the grades do not match the mine, or a list does not have one value for each period.
    """

    mine: Mine
    grades: Floats
    economics: Economics = field(default_factory=Economics)
    limits: Limits = field(default_factory=Limits)
    targets: Targets | None = None
    stockpiles: tuple[Stockpile, ...] = ()
    risk: Risk = field(default_factory=Risk)
    actuals: Actuals | None = None
    metals: Mapping[str, Metal] = field(default_factory=dict, kw_only=True)
    price_model: PriceModel | None = field(default=None, kw_only=True)
    uncertainty: Uncertainty = field(default_factory=Uncertainty, kw_only=True)
    counted: Floats | None = field(default=None, kw_only=True)
    resources: Sequence[Resource] = field(default=(), kw_only=True)
    plants: Sequence[Plant] = field(default=(), kw_only=True)
    rules: Sequence[Callable[[Any], Any]] = field(default=(), kw_only=True)
    costs: Sequence[Callable[[Any], Any]] = field(default=(), kw_only=True)
    slack: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        if self.mine.ore_loss != self.economics.ore_loss:
            object.__setattr__(self, "mine", replace(self.mine, ore_loss=self.economics.ore_loss))
        object.__setattr__(self, "grades", self._shaped(in_order(self.grades, self.mine.source_ids, list(self.metals))))
        for name in (*LISTED_SECTIONS, "rules", "costs"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        self.grades.flags.writeable = False
        refuse_above(self.stopes * self.periods, MOST_STOPE_PERIODS, "stopes × periods")
        if self.price_model:
            refuse_above(self.price_model.paths * self.periods * len(self.tracked), MOST_PRICES, "simulated prices")
        raise_any([*self._grade_faults(), *self._setting_faults()])
        raise_any(self._own_faults())

    def _own_faults(self) -> Iterator[str]:
        yield from resource_faults(self.mine, self.resources)
        if self.rules or self.costs:
            from geoopt.schedule import own_rules  # CVXPY is slow to import.

            yield from own_rules.faults(self)

    def _shaped(self, grades: Floats) -> Floats:
        """With an axis of realizations, even if there is one."""
        sources, of_metals = len(self.mine.sources), (len(self.metals),) if self.metals else ()
        fits = grades.ndim - len(of_metals) in (1, 2) and grades.shape[grades.ndim - len(of_metals) :] == of_metals
        if not fits or len(grades) != sources or not grades.size:
            more = f" and {sources - self.stopes} segments in ore" if sources > self.stopes else ""
            more += f", with {len(self.metals)} metals" if self.metals else ""
            raise InputError(f"grades have shape {grades.shape}, but the mine has {self.stopes} stopes{more}")
        return grades.reshape(sources, -1, *of_metals)

    def _grade_faults(self) -> Iterator[str]:
        ids, counted = self.mine.source_ids, self.counted
        if counted is not None and (counted.shape != self.grades[:, 0].shape or not (abs(counted - 0.5) <= 0.5).all()):
            yield f"counted should be fractions, with the shape {self.grades[:, 0].shape}"
        for metal, grades in zip(self.tracked, self.tracked.split(self.grades), strict=True):
            of = f" of {metal.name}" if metal.name else ""
            for k in np.flatnonzero(~(np.isfinite(grades) & (grades >= 0)).all(axis=1)):
                yield f'stope "{ids[k]}" has a missing or negative grade{of}'
            for k in np.flatnonzero((grades > pure_grade(metal.unit)).any(axis=1)) if metal.name else ():
                yield f'stope "{ids[k]}" has a grade{of} that is more than pure metal, in {metal.unit}'

    def _setting_faults(self) -> Iterator[str]:
        for name in SECTIONS:
            yield from wrong_lengths(name, getattr(self, name), self.limits.periods)
        names = [pile.name for pile in self.stockpiles]
        yield from (f'two stockpiles have the same name, "{name}"' for name in names if names.count(name) > 1)
        if self.economics.construction_years >= self.limits.periods * self.limits.period_months / 12:
            yield f"economics.construction_years = {self.economics.construction_years:g} leaves no period to mill in"
        if self.through >= self.periods:
            yield f"actuals.through = {self.through} leaves none of the {self.periods} periods to plan"
        yield from metal_faults(self.tracked, self.targets, self.stockpiles)
        if self.price_model:
            yield from price_faults(self.price_model, self.tracked)
            if self.price_model.history:
                yield "prices.history is fitted as a study is loaded, so a Problem needs its volatility instead"
        if self.metals:
            yield from gold_keys({"economics": self.economics, "targets": self.targets}, differs_from_default)
            if not self.tracked.priced:
                yield "no metal has a price, so nothing pays; state one, as in metals.cu.price_per_lb = 4.0"

    def __repr__(self) -> str:
        return f"Problem({self.mine!r}, {self.periods} periods, {self.realizations} realizations)"

    @cached_property
    def widened(self) -> "Problem":
        """The problem whose limits admit all that the checker does: it forgives a limit, and the fractions too."""
        return replace(self, slack=2 * TOLERANCE)

    # History

    @property
    def through(self) -> int:
        """How many periods are history."""
        return self.actuals.through if self.actuals else 0

    @cached_property
    def history(self) -> Schedule:
        """What was done in those periods."""
        return history_of(self.actuals, self) if self.actuals else Schedule.empty(self)

    @cached_property
    def reclaim_grades(self) -> Floats:
        """Metals × piles: the grades at which each is reclaimed: its own, or worse if history left it so.

        Those of a mixed pile are 0, since they follow from the schedule.
        """
        return reclaim_grades(self, self.tracked, self.history, self.through, self.mean_heads)[..., -1]

    @property
    def reclaim_grade(self) -> Floats:
        """Those of gold in g/t, or of the first metal."""
        return np.asarray(self.reclaim_grades[0])

    @cached_property
    def reclaim_revenue_t(self) -> Floats:
        """Piles × periods: the mean net smelter return of a tonne that is reclaimed for the mill, as it is planned."""
        return np.asarray(self.piled.paying[0].mean(axis=2).T @ self.prices.metal)

    @cached_property
    def piled(self) -> Piled:
        """The grades in each realization of the piles that state them. A mixed pile starts with none."""
        heads = np.repeat(self.reclaim_grades[..., None], self.realizations, axis=2)
        return Piled(heads, np.array([route.metals.paying(heads) for route in self.routes]))

    @cached_property
    def pile_excess(self) -> Floats:
        """Metals × piles × sources: how far a mean head grade lies on the good side of a stated reclaim grade."""
        signs, is_stated = self.tracked.signs[:, None, None], [[not pile.is_mixed] for pile in self.stockpiles]
        excess = signs * (self.mean_heads[:, None] - self.reclaim_grades[..., None] * (1 - signs * self.slack))
        return np.asarray(excess * np.reshape(is_stated, (-1, 1)))

    @property
    def _whole_life(self) -> "Problem":
        return self

    def whole(self, schedule: Schedule) -> "tuple[Problem, Schedule]":
        """The problem and the schedule of the mine's whole life, on which a schedule is checked and priced."""
        return self, schedule

    def _in_whole_life(self, parts: Sequence[Any]) -> "tuple[Problem, Sequence[Any]]":
        """The same for the parts of a schedule as CVXPY expressions, in which those of the piles are lists."""
        return self, parts

    @cached_property
    def carried(self) -> Carried:
        """The piles and the money that no decision of this problem changes."""
        surplus = np.zeros((len(self.tracked), len(self.stockpiles)))
        return Carried(np.zeros(len(self.stockpiles)), surplus, -self.prices.unavoidable, np.zeros(self.realizations))

    @cached_property
    def due(self) -> Ints:
        """The period in which each stope has to start, since it is under way; −1 for the rest."""
        return np.full(self.stopes, -1)


def problem_of(settings: Any, mine: Mine, grades: Floats, **more: Any) -> Problem:
    """From anything that has the SECTIONS."""
    return Problem(mine, grades, **{name: getattr(settings, name) for name in SECTIONS}, **more)
