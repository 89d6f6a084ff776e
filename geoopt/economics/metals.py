"""The metals of a study, and what a smelter pays for them.

A study without ``[metals]`` has one, gold, which has no name and takes its terms from ``[economics]``. With
``[metals]``, every array of grades has one more axis, its last, which runs over them in the study's order.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter, ValidationError, model_validator

from geoopt.arrays import Floats
from geoopt.economics.plants import Plant
from geoopt.economics.recovery import Recovery, at_best, paying_grade
from geoopt.economics.settings import Economics
from geoopt.elements import GRAMS_IN, GRAMS_PER_TONNE_IN, label_of, suffixed, told, usual_of
from geoopt.mine.per_period import FractionPerPeriod, PerPeriod, is_curve
from geoopt.settings import NonNegative, Positive, Settings
from geoopt.sizes import MOST_METALS

EachPeriod = Callable[[Any], Floats]
"""Lays a setting out over some periods."""


def _by_metal(kind: Any) -> PlainValidator:
    one = TypeAdapter(kind)

    def checked(value: Any) -> Any:
        try:
            if isinstance(value, dict):
                return {name: one.validate_python(stated) for name, stated in value.items()}
            return one.validate_python(value)
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None

    return PlainValidator(checked)


ByMetal = Annotated[Any, _by_metal(NonNegative)]
"""A setting that is one number, or a table of them by metal."""

PositiveByMetal = Annotated[Any, _by_metal(Positive)]


class Metal(Settings):
    """One of the study file's ``[metals]``: how it is assayed, and the terms on which it is sold.

    Prices, charges, the recovery and the payable share may each be a list, with one value for each period.

    Parameters
    ----------
    column
        The heading of its assays, if its name does not find it.
    unit
        "%" or "g/t", of all its grades. By default g/t for gold, silver, platinum and palladium, and % for the rest.
    price_per_lb, price_per_t, price_per_oz
        Dollars, in one of these forms. A metal with no price is only tracked.
    refining_per_lb, refining_per_t, refining_per_oz
        Dollars on the payable metal, in one of these forms.
    recovery, payable
        The fractions of the metal that the mill recovers, and of that which the smelter pays for. The first may
        be a curve: pairs of head grade and recovery.
    concentrate_grade
        In the metal's unit, if it makes a concentrate. The next two need it.
    deduction
        The smelter pays for no more than the concentrate's grade less this.
    treatment_per_t
        Dollars per dry tonne of concentrate, with freight.
    cap_grade
        Its samples are cut to this grade.

    Examples
    --------
    >>> Metal(price_per_lb=3.25, recovery=0.87).price
    ('lb', 3.25)
    """

    column: str | None = None
    unit: Literal["%", "g/t"] | None = None
    price_per_lb: PerPeriod | None = None
    price_per_t: PerPeriod | None = None
    price_per_oz: PerPeriod | None = None
    refining_per_lb: PerPeriod | None = None
    refining_per_t: PerPeriod | None = None
    refining_per_oz: PerPeriod | None = None
    recovery: Recovery = 1.0
    payable: FractionPerPeriod = 1.0
    concentrate_grade: Positive | None = None
    deduction: NonNegative = 0.0
    treatment_per_t: PerPeriod = 0.0
    cap_grade: Positive | None = None

    def _stated(self, kind: str) -> list[tuple[str, Any]]:
        forms = [(quantity, getattr(self, f"{kind}_per_{quantity}")) for quantity in GRAMS_IN]
        return [(quantity, dollars) for quantity, dollars in forms if dollars is not None]

    @model_validator(mode="after")
    def _whole_terms(self) -> "Metal":
        for kind in ("price", "refining"):
            if len(forms := self._stated(kind)) > 1:
                raise ValueError(f"give only one of {' and '.join(f'{kind}_per_{form}' for form, _ in forms)}")
        if self.concentrate_grade is None and (self.deduction or np.any(self.treatment_per_t)):
            raise ValueError("a deduction and treatment_per_t need concentrate_grade")
        if self.concentrate_grade and self.deduction >= self.concentrate_grade:
            raise ValueError("the deduction should be less than concentrate_grade")
        if self.price is None and (self._stated("refining") or np.any(self.treatment_per_t)):
            raise ValueError("has charges but no price; a metal with no price is only tracked")
        return self

    @property
    def price(self) -> tuple[str, Any] | None:
        """The quantity by which it is priced and the dollars for that, or None."""
        return next(iter(self._stated("price")), None)

    @property
    def refining(self) -> tuple[str, Any]:
        """The same for its refining charge, which may be 0."""
        return next(iter(self._stated("refining")), ("t", 0.0))


def _checked_names(metals: dict[str, Metal]) -> dict[str, Metal]:
    """A name goes into the names of files and of columns."""
    for name in metals:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,19}", name):
            raise ValueError(f'"{name}" should be a short name of letters and digits; its column may have any heading')
    if len({name.casefold() for name in metals}) < len(metals):
        raise ValueError("two metals have the same name")
    return metals


MetalTable = Annotated[dict[str, Metal], Field(max_length=MOST_METALS), AfterValidator(_checked_names)]


class NamedMetal(NamedTuple):
    """A metal with its name and its settled unit."""

    name: str
    unit: str
    terms: Metal

    @property
    def label(self) -> str:
        return label_of(self.name)

    @property
    def sold_by(self) -> str:
        """One of GRAMS_IN."""
        return self.terms.price[0] if self.terms.price else "t"

    @property
    def payable_column(self) -> str:
        return f"payable_{self.name}_{self.sold_by}" if self.name else "ounces"

    def column(self, stem: str) -> str:
        return suffixed(stem, self.name)

    def told(self, grade: float) -> str:
        return told(grade, self.name, self.unit)

    def told_amount(self, amount: float) -> str:
        figure = f"{amount / 1e6:,.1f} million" if amount >= 1e6 else f"{amount:,.0f}"
        return f"{figure} {self.sold_by}" + (f" of {self.label}" if self.name else "")


class Sale(NamedTuple):
    """What comes of a tonne of feed that has one unit of paying grade.

    All but the royalty are metals × periods.
    """

    payable: Floats  # in the quantity by which the metal is priced
    price: Floats
    charges: Floats  # dollars of refining and treatment
    royalty: Floats

    @property
    def net(self) -> Floats:
        """The dollars that the mine keeps."""
        return (self.payable * self.price - self.charges) * (1 - self.royalty)


def _sold(metal: NamedMetal, by_period: EachPeriod) -> tuple[Floats, Floats, Floats]:
    terms, nothing = metal.terms, by_period(0.0)
    if terms.price is None:
        return nothing, nothing, nothing
    recovery, paid, treatment = by_period(at_best(terms.recovery)), by_period(terms.payable), nothing
    if terms.concentrate_grade:
        paid = np.minimum(paid, 1 - terms.deduction / terms.concentrate_grade)
        treatment = recovery * by_period(terms.treatment_per_t) / terms.concentrate_grade
    payable_g = recovery * paid * GRAMS_PER_TONNE_IN[metal.unit]
    refined_by, refining = terms.refining
    charges = payable_g / GRAMS_IN[refined_by] * by_period(refining) + treatment
    return payable_g / GRAMS_IN[metal.sold_by], by_period(terms.price[1]), charges


def _terms_at(plant: Plant, name: str, metal: Metal) -> Metal:
    own = plant.metals[name].model_dump(exclude_none=True) if name in plant.metals else {}
    terms = metal.model_dump()
    if any(key.startswith("refining") for key in own):
        terms = {key: value for key, value in terms.items() if not key.startswith("refining")}
    recovery = plant.recovery.get(name, metal.recovery) if isinstance(plant.recovery, dict) else plant.recovery
    return Metal(**terms | own | {"recovery": recovery})


@dataclass(frozen=True)
class Metals:
    """All the metals of a study, in order, on the mill's terms."""

    each: tuple[NamedMetal, ...]
    money: Economics
    plants: tuple[Plant, ...] = ()  # beside the mill

    @classmethod
    def of(cls, stated: Mapping[str, Metal], money: Economics, plants: Sequence[Plant] = ()) -> "Metals":
        named = [NamedMetal(name, metal.unit or usual_of(name).unit, metal) for name, metal in stated.items()]
        gold = Metal(
            price_per_oz=money.price_per_oz,
            refining_per_oz=money.selling_cost_per_oz,
            recovery=money.processing_recovery,
        )
        return cls(tuple(named or [NamedMetal("", "g/t", gold)]), money, tuple(plants))

    def at(self, plant: Plant) -> "Metals":
        """The same metals, as if another plant were the mill."""
        own = {"processing_cost_per_t": plant.processing_cost_per_t}
        if not self.are_named:
            own["processing_recovery"] = plant.recovery
        if plant.selling_cost_per_oz is not None:
            own["selling_cost_per_oz"] = plant.selling_cost_per_oz
        stated = {metal.name: _terms_at(plant, metal.name, metal.terms) for metal in self if metal.name}
        return Metals.of(stated, self.money.model_copy(update=own))

    @property
    def by_plant(self) -> list["Metals"]:
        """On the terms of the mill, and then of each other plant."""
        return [self, *map(self.at, self.plants)]

    @property
    def has_curve(self) -> bool:
        """Whether any recovery follows the grade."""
        return any(is_curve(metal.terms.recovery) for metal in self.sold)

    def paying(self, heads: Floats) -> Floats:
        """The grades at which feed is sold, with the metals as the first axis. A curve lowers those of poor feed."""
        if not self.has_curve:
            return heads
        return np.array([paying_grade(metal.terms.recovery, own) for metal, own in zip(self, heads, strict=True)])

    def __iter__(self) -> Iterator[NamedMetal]:
        return iter(self.each)

    def __len__(self) -> int:
        return len(self.each)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(metal.name for metal in self)

    @property
    def are_named(self) -> bool:
        """Whether arrays of grades have an axis of metals."""
        return self.names != ("",)

    @property
    def priced(self) -> list[int]:
        """The positions of those that have a price."""
        return [m for m, metal in enumerate(self) if metal.terms.price]

    @property
    def sold(self) -> list[NamedMetal]:
        """Those that have a price."""
        return [metal for metal in self if metal.terms.price]

    @property
    def signs(self) -> Floats:
        """1 where more is better, and −1 for a metal that has no price."""
        return np.array([1.0 if metal.terms.price else -1.0 for metal in self])

    def split(self, grades: Floats) -> Floats:
        """An array of grades with the metals as its first axis."""
        return np.moveaxis(grades, -1, 0) if self.are_named else grades[None]

    def joined(self, by_metal: Any) -> Floats:
        """The inverse of ``split``."""
        return np.stack(list(by_metal), axis=-1) if self.are_named else np.asarray(by_metal[0])

    def in_order(self, by_name: float | Mapping[str, float], otherwise: float = 0.0) -> Floats:
        """A setting that is one number for all metals, or a table of them."""
        if isinstance(by_name, Mapping):
            return np.array([by_name.get(name, otherwise) for name in self.names], dtype=float)
        return np.full(len(self), by_name, dtype=float)

    def by_name(self, values: Floats) -> float | dict[str, float]:
        """The inverse of ``in_order``."""
        return dict(zip(self.names, map(float, values), strict=True)) if self.are_named else float(values[0])

    def sale(self, by_period: EachPeriod) -> Sale:
        payable, price, charges = np.array([_sold(metal, by_period) for metal in self]).transpose(1, 0, 2)
        return Sale(payable, price, charges, by_period(self.money.royalty))

    def worth(self) -> Floats:
        """The net smelter return of each metal, in dollars per tonne and unit of grade, averaged over the periods."""
        settings = [self.money.royalty, *(value for metal in self for _, value in metal.terms)]
        periods = max((len(value) for value in settings if isinstance(value, tuple) and not is_curve(value)), default=1)
        return np.asarray(self.sale(lambda value: np.resize(np.asarray(value, dtype=float), periods)).net.mean(axis=1))

    def best_worth(self) -> Floats:
        """The same at whichever plant pays the most for each."""
        return np.asarray(np.max([metals.worth() for metals in self.by_plant], axis=0))

    def value(self, grades: Floats) -> Floats:
        """The net smelter return of some in-situ grades in dollars per tonne, at the plant that earns the most.

        What that plant costs less than the mill counts as return, so that one cut-off serves for all of them.
        """
        kept, found = self.money.mining_recovery, []
        for metals in self.by_plant:
            paying = metals.paying(kept * self.split(grades)) / kept if metals.has_curve else self.split(grades)
            saved = np.mean(self.money.processing_cost_per_t) - np.mean(metals.money.processing_cost_per_t)
            found.append(np.tensordot(metals.worth(), paying, 1) + saved / kept)
        return np.asarray(np.max(found, axis=0))
