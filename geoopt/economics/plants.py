"""The study file's ``[[plants]]``: ways to treat ore beside the mill."""

from typing import Annotated, Any

from pydantic import PlainValidator

from geoopt.economics.recovery import checked_recovery
from geoopt.mine.per_period import FractionPerPeriod, PerPeriod, Range, as_range
from geoopt.mine.settings import Targets
from geoopt.settings import Name, NonNegative, Positive, Settings


def _recoveries(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: checked_recovery(recovery) for name, recovery in value.items()}
    return checked_recovery(value)


class SmelterTerms(Settings):
    """Those terms of one metal's sale that differ for a plant's product. The rest are the mill's."""

    refining_per_lb: PerPeriod | None = None
    refining_per_t: PerPeriod | None = None
    refining_per_oz: PerPeriod | None = None
    payable: FractionPerPeriod | None = None
    concentrate_grade: Positive | None = None
    deduction: NonNegative | None = None
    treatment_per_t: PerPeriod | None = None


class Plant(Settings):
    """One of the study file's ``[[plants]]``: a way to treat ore beside the mill, such as a leach or a toll mill.

    Parameters
    ----------
    name
        By which schedules know it. The study's own mill is called "mill".
    processing_t
        Its capacity, in the forms of ``limits.processing_t``. By default it has no limit.
    processing_cost_per_t
        Dollars per tonne of feed.
    recovery
        A fraction, a list of them by period, or pairs of head grade and recovery. With metals, it is a table that has
        one of these for each metal with a price.
    selling_cost_per_oz
        Dollars per ounce of gold alone, if that differs from the mill's.
    metals
        By metal, the smelter's terms that differ from the mill's.
    targets
        Its own soft targets. Those of the study belong to the mill.

    Examples
    --------
    >>> Plant(name="leach", processing_t=30_000, processing_cost_per_t=6, recovery=[[1.0, 0.7], [2.5, 0.9]]).recovery
    ((1.0, 0.7), (2.5, 0.9))
    """

    name: Name
    processing_t: Annotated[Range, as_range()] = Range()
    processing_cost_per_t: PerPeriod
    recovery: Annotated[Any, PlainValidator(_recoveries)]
    selling_cost_per_oz: PerPeriod | None = None
    metals: dict[str, SmelterTerms] = {}
    targets: Targets | None = None
