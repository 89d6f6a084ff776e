"""The study file's settings for estimation. What is left as None is found from the samples."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from geoopt.access.site import Site
from geoopt.access.stability import RockMass
from geoopt.arrays import Floats
from geoopt.design.settings import Design
from geoopt.economics.metals import Metals
from geoopt.economics.rules_of_thumb import break_even_worth
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.neighbourhood import Neighbourhood
from geoopt.geostats.variogram import Variogram
from geoopt.mine.geometry import centres, stope_blocks
from geoopt.settings import Labels, NonNegative, Number, Positive, Settings, Whole
from geoopt.sizes import MOST_REALIZATIONS

Shapes = Annotated[tuple[Literal["gaussian", "spherical", "exponential"], ...], Field(min_length=1, max_length=3)]


class Treatment(Settings):
    """What is done to the samples of each domain first."""

    cap_grade: Positive | None = None
    decluster: bool | None = None
    decluster_cell_m: Annotated[Number, Field(ge=0.1)] | None = None
    pool_domains: bool | None = None


class NamedBody(Settings):
    """One of the study file's ``[bodies]``. With no ore of its own, it is the body that was found under that name.

    ``design`` and ``rock`` have the keys of those sections that differ here. ``stability_number`` is the usual one.
    """

    domains: Labels | None = None
    holes: Labels | None = None
    wireframe: str | None = None
    design: dict[str, Any] = {}
    rock: dict[str, Any] = {}
    stability_number: Any = None

    @model_validator(mode="after")
    def _one_source(self) -> "NamedBody":
        if self.wireframe and (self.domains or self.holes):
            raise ValueError("give either a wireframe, or domains and holes")
        return self


class Discretization(Settings):
    cell_m: Positive = 5.0
    support: Literal["block", "centroid"] = "block"

    def blocks(self, stopes: pd.DataFrame) -> Blocks:
        """The points whose mean is each stope's grade."""
        return Blocks.of(centres(stopes)) if self.support == "centroid" else stope_blocks(stopes, self.cell_m)


class _Overridden(Settings):
    """A section in which ``by_domain`` and ``by_metal`` hold the settings that differ for some of them."""

    def _with(self, table: str, name: str) -> Self:
        overrides = getattr(self, table).get(name)
        return self.model_copy(update={key: value for key, value in overrides or () if value not in (None, {})})

    def of_domain(self, name: str) -> Self:
        return self._with("by_domain", name)

    def of_metal(self, name: str) -> Self:
        return self._with("by_metal", name)


class DomainKriging(Neighbourhood):
    neighbours: Annotated[Whole, Field(ge=1, le=5000)] | None = None
    variogram: Variogram | None = None
    models: Shapes | None = None
    top_cut: Positive | None = None


class MetalKriging(DomainKriging):
    by_domain: dict[str, DomainKriging] = {}


class Kriging(MetalKriging, _Overridden):
    by_metal: dict[str, MetalKriging] = {}


class DomainSimulation(Settings):
    tails: tuple[NonNegative, NonNegative] | None = None
    variogram: Variogram | None = None
    variogram_draws: Annotated[tuple[Variogram, ...], Field(max_length=100)] | None = None
    residual_variograms: Annotated[tuple[Variogram, ...], Field(min_length=1, max_length=100)] | None = None
    models: Shapes | None = None
    top_cut: Positive | None = None
    even_holes: bool | None = None


class MetalSimulation(DomainSimulation):
    by_domain: dict[str, DomainSimulation] = {}


class Simulation(MetalSimulation, _Overridden):
    realizations: Annotated[Whole, Field(ge=1, le=MOST_REALIZATIONS)] = 50
    validation_realizations: Annotated[Whole, Field(ge=0, le=MOST_REALIZATIONS)] = 200
    seed: Annotated[Whole, Field(ge=0)] = 1
    neighbours: Annotated[Whole, Field(ge=4, le=256)] | None = None
    uncertain_mean: bool = True
    joint: bool = True
    by_metal: dict[str, MetalSimulation] = {}


class Methods(NamedTuple):
    """All the sections of a study that say how its grades are estimated and its stopes designed."""

    treatment: Treatment
    discretization: Discretization
    kriging: Kriging
    simulation: Simulation
    design: Design
    site: Site
    metals: Metals
    domains: tuple[str, ...] | None = None  # those of the ore, if the study lists them
    unsampled: str | None = None  # as the study states it
    bodies: Mapping[str, NamedBody] = {}
    rocks: Mapping[str, RockMass] = {}  # by body, and under "" for any other
    needs_classes: bool = False  # for the plan, and not only for the report

    @property
    def weights(self) -> Floats:
        """What a unit of each metal counts for against the design's cut-off, which is a value or else gold's grade."""
        return np.eye(len(self.metals))[0] if self.design.cutoff_value is None else self.metals.best_worth()

    @property
    def set_apart(self) -> set[str]:
        """The domains that have settings of their own."""
        krigings: list[MetalKriging] = [self.kriging, *self.kriging.by_metal.values()]
        simulations: list[MetalSimulation] = [self.simulation, *self.simulation.by_metal.values()]
        return set().union(*(part.by_domain for part in krigings), *(part.by_domain for part in simulations))

    @property
    def cutoff_worth(self) -> float:
        """The net smelter return of a tonne, for each unit of the design's cut-off, near break-even."""
        return break_even_worth(self.metals) if self.design.cutoff_value is None else 1.0

    def against_cutoff(self, grades: Floats) -> Floats:
        """Some grades in the unit of the design's cut-off."""
        return grades if self.design.cutoff_value is None else self.metals.value(grades)
