"""The study file's settings for stope design."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from geoopt.errors import InputError
from geoopt.mine.per_period import Fraction
from geoopt.settings import NonNegative, Number, Positive, Settings

CUTOFF_UNITS = {"cutoff_grade": "g/t", "cutoff_value": "$/t"}

WALL, ORE = "wall", "ore"
"""In a table of densities, these stand for any wall rock and any ore that it does not name."""

_OF_LATTICES = {"stope_m", "dilution_periphery", "dilution_inside"}
_OF_SLICES = {"level_m", "section_m", "width_m", "min_dip", "pillar_m", "overbreak_m", "orientation"}
_DENSITY: TypeAdapter[float] = TypeAdapter(Annotated[Positive, Field(le=25)])


def _densities(given: Any) -> float | dict[str, float]:
    try:
        if isinstance(given, Mapping) and given:
            return {str(name): _DENSITY.validate_python(density) for name, density in given.items()}
        return _DENSITY.validate_python(given)
    except ValueError:
        raise ValueError("should be above 0 and at most 25, or a table of such numbers by domain") from None


class Widths(Settings):
    min: Annotated[Number, Field(ge=0.3)] = 3.0
    max: Positive = 20.0

    @model_validator(mode="after")
    def _ordered(self) -> "Widths":
        if self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self


class Overbreak(Settings):
    hanging: NonNegative = 0.0
    foot: NonNegative = 0.0


class Design(Settings):
    """The study file's ``[design]``: how stopes are designed.

    Parameters
    ----------
    cutoff_grade
        The in-situ g/t above which a whole stope is worth mining.
    cutoff_value
        In its place, the in-situ net smelter return in dollars per tonne. With metals it is the break-even by default.
    density_t_m3
        Of the rock, unless a block model has its own; or a table by domain, with "wall" for the rock around the ore.
    level_m, section_m
        A slice's height, and its length along strike.
    method
        "slice" fits walls to the ore in each level and section. "lattice" places upright boxes of ``stope_m``, which
        is their length, width and height; it is the default where that or a dilution is given.
    width_m, min_dip, pillar_m
        A slice's level width across strike, the least dip of its walls, and the least rock between two that are apart.
    overbreak_m
        Rock that falls in from beyond the walls as they were designed. It is part of the solid.
    orientation
        In a "flat" body the floor and the back follow the ore, between upright walls. By default the better.
    confidence
        The share of the realizations in which a stope must be above the cut-off.
    azimuth
        Of the strike. By default it is found from the ore.
    support_m, extrapolate_m
        Drilled rock is known if a hole met ore this near, and it lies no further than this past the outer holes.
    crown_m
        The least rock between a stope and the surface. It needs collars or a topography.
    min_supported
        The share of a stope that must be known. The rest of it is hoisted as waste.
    stope_m
        The length, width and height of a lattice's boxes.
    dilution_periphery, dilution_inside
        The fractions of barren rock that a lattice's outer and inner stopes take in.
    """

    method: Literal["slice", "lattice"] = "slice"
    cutoff_grade: NonNegative = 2.1
    confidence: Fraction = 0.0
    azimuth: Number | None = None
    density_t_m3: Annotated[Any, PlainValidator(_densities)] = 2.9
    support_m: Positive | None = None
    extrapolate_m: NonNegative = 0.0
    crown_m: NonNegative = 0.0
    min_supported: Annotated[Fraction, Field(gt=0)] = 0.6
    level_m: Annotated[Number, Field(ge=1)] = 20.0
    section_m: Annotated[Number, Field(ge=1)] = 15.0
    width_m: Widths = Widths()
    min_dip: Annotated[Number, Field(ge=20, le=90)] = 45.0
    pillar_m: NonNegative = 8.0
    overbreak_m: Overbreak = Overbreak()
    orientation: Literal["steep", "flat"] | None = None
    stope_m: tuple[Positive, Positive, Positive] = (25.0, 11.0, 30.0)
    dilution_periphery: Fraction = 0.10
    dilution_inside: Fraction = 0.05
    cutoff_value: NonNegative | None = None

    @model_validator(mode="before")
    @classmethod
    def _implied_method(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "method" in given or not _OF_LATTICES & set(given):
            return given
        if clashing := _OF_SLICES & set(given):
            raise ValueError(
                f"{min(_OF_LATTICES & set(given))} is for a lattice and {min(clashing)} for slices; set method"
            )
        return given | {"method": "lattice"}

    @property
    def cutoff_name(self) -> str:
        """The setting that is in force: "cutoff_grade" or "cutoff_value"."""
        return "cutoff_grade" if self.cutoff_value is None else "cutoff_value"

    @property
    def cutoff(self) -> float:
        """Its value."""
        return float(getattr(self, self.cutoff_name))

    @property
    def cutoff_unit(self) -> str:
        """Its unit."""
        return CUTOFF_UNITS[self.cutoff_name]

    def at_cutoff(self, cutoff: float) -> "Design":
        """The same design at another cut-off, in the same unit."""
        return self.model_copy(update={self.cutoff_name: cutoff})

    @property
    def reach_m(self) -> float:
        """How far from a sample the rock of a lattice can be known: by default half a stope's diagonal."""
        return self.support_m or float(np.linalg.norm(self.stope_m) / 2)


def usual_density(design: Design) -> float:
    """One figure for the ore, where the density is a table."""
    if not isinstance(table := design.density_t_m3, Mapping):
        return float(table)
    return float(np.mean([density for name, density in table.items() if name != WALL] or table[WALL]))


def changed_design(design: Design, changes: Mapping[str, Any]) -> Design:
    """The design of one body. A table such as ``width_m`` need only have the keys that differ."""
    if refused := ({"method"} | _OF_LATTICES) & set(changes):
        raise InputError(f"{min(refused)}: cannot differ by body, since bodies are designed as slices on shared levels")
    whole = design.model_dump(exclude_none=True)
    for key, value in changes.items():
        are_tables = isinstance(value, Mapping) and isinstance(whole.get(key), Mapping)
        whole[key] = whole[key] | value if are_tables else value
    return Design(**whole)
