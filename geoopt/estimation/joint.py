"""The grades of all a study's metals: one model for each, on the same domains and contacts."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from geoopt.arrays import Floats
from geoopt.economics.metals import NamedMetal
from geoopt.elements import usual_worth
from geoopt.estimation.chain import Chain
from geoopt.estimation.mixing import Mixture
from geoopt.estimation.model import GradeModel, mean_grade, own_seed
from geoopt.estimation.settings import (
    DomainKriging,
    DomainSimulation,
    Kriging,
    MetalKriging,
    MetalSimulation,
    Methods,
    Simulation,
    Treatment,
)
from geoopt.estimation.units import Unit, Units
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.variogram import Variogram
from geoopt.notes import as_warning
from geoopt.settings import Settings

_WALL_NEIGHBOURS = 64  # Wall rock only dilutes, so its neighbourhood is not worth a search.

OfDomain = TypeVar("OfDomain", DomainKriging, DomainSimulation)


def _callings(unit: Unit) -> list[str]:
    """The names under which a study may speak of a unit, from the most particular."""
    return [unit.name, " + ".join(unit.domains), *unit.domains, unit.body]


def _by_unit(stated: Mapping[str, OfDomain], units: Sequence[Unit], of_walls: OfDomain) -> dict[str, OfDomain]:
    """What a study states of a domain holds in every body that has it, and what it states of a body in all of it."""
    found = dict(stated)
    for unit in units:
        own = [stated[name] for name in _callings(unit) if name in stated]
        if own or unit.is_wall:
            found[unit.name] = own[0] if own else of_walls
    return found


def _sections_for(metal: NamedMetal, methods: Methods, units: Sequence[Unit]) -> tuple[Kriging, Simulation, Treatment]:
    """The study's settings for one metal, with a seed of its own, and with quicker ones for the walls."""
    kriging, simulation = methods.kriging.of_metal(metal.name), methods.simulation.of_metal(metal.name)
    wall_kriging = DomainKriging(neighbours=kriging.neighbours or _WALL_NEIGHBOURS, even_holes=False)
    wall_simulation = DomainSimulation(even_holes=False, variogram_draws=())
    seed = own_seed(simulation.seed, f"metal {metal.name}") if metal.name else simulation.seed
    return (
        kriging.model_copy(update={"by_domain": _by_unit(kriging.by_domain, units, wall_kriging)}),
        simulation.model_copy(
            update={"by_domain": _by_unit(simulation.by_domain, units, wall_simulation), "seed": seed}
        ),
        methods.treatment.model_copy(update={"cap_grade": metal.terms.cap_grade or methods.treatment.cap_grade}),
    )


class JointModel:
    """``models`` are in the order of the ``metals``. Each can krige, and simulate its metal as if it were alone.

    Every array of grades has the metals as its first axis, even if there is only one.
    """

    def __init__(self, divided: Units, methods: Methods) -> None:
        self.units, self.rocks, self.metals = divided.units, divided.rocks, methods.metals
        self.walls = [unit.name for unit in self.units if unit.is_wall]
        self.models = [
            GradeModel(
                {unit.name: unit.by_metal[number] for unit in self.units},
                *_sections_for(metal, methods, self.units),
                walls=self.walls,
                contacts=self.rocks,
            )
            for number, metal in enumerate(self.metals)
        ]

    def mixture(self, blocks: Blocks) -> Mixture:
        names = [unit.name for unit in self.units]
        return Mixture(blocks, self.rocks, names, self.walls, self.rocks.chances(blocks.nodes))

    @cached_property
    def chains(self) -> dict[str, Chain]:
        """Of each domain. The metals are ranked at their usual prices, so that a new price changes no grade."""
        worth = [usual_worth(metal.name, metal.unit) for metal in self.metals]
        chains = {}
        for name in self.models[0].domains:
            asked = [model.asked_of(name)[1] for model in self.models]
            chains[name] = Chain.of([model.domains[name] for model in self.models], asked, worth)
        return chains

    def means(self, domain: str, weights: Floats) -> Floats:
        """Each metal's mean grade in a domain's samples, times its weight."""
        return weights * [model.domains[domain].drilled.mean for model in self.models]

    def expected_at(self, points: Floats, weights: Floats, wall_ceiling: float = np.inf) -> tuple[Floats, Floats]:
        """The weighted sum of the grades around each point, and the density. The metals share a wall's ceiling."""
        in_ore = np.maximum(sum(self.means(unit.name, weights) for unit in self.units if not unit.is_wall), 0)
        total, mixture = np.zeros(len(points)), self.mixture(Blocks.of(points))
        for model, weight, share in zip(self.models, weights, in_ore / max(in_ore.sum(), 1e-12), strict=True):
            if weight:
                total += weight * mean_grade(model, mixture, wall_ceiling * share / weight if share else np.inf)
        return total, mixture.density

    def _residual_variograms(self, metal: int) -> dict[str, tuple[Variogram, ...]]:
        return {
            name: link.field.variograms
            for name, chain in self.chains.items()
            for link in chain.links
            if link.metal == metal and link.curves
        }

    def settled(self, methods: Methods) -> dict[str, Any]:
        """The study's "kriging" and "simulation" sections, with all that was fitted written out."""
        fitted = [model.settled(residuals=self._residual_variograms(m)) for m, model in enumerate(self.models)]
        krigings, simulations = zip(*fitted, strict=True)
        return {
            "kriging": self._section(methods.kriging, krigings, MetalKriging),
            "simulation": self._section(methods.simulation, simulations, MetalSimulation),
        }

    def _section(self, stated: Settings, fitted: Sequence[Settings], of_metal: type[Settings]) -> dict[str, Any]:
        """Gold's settings are the section's own. Named metals have those keys of ``of_metal`` under by_metal."""
        if not self.metals.are_named:
            return fitted[0].model_dump(exclude_none=True)
        by_metal = [settings.model_dump(include=set(of_metal.model_fields), exclude_none=True) for settings in fitted]
        return stated.model_dump(exclude_none=True) | {"by_metal": dict(zip(self.metals.names, by_metal, strict=True))}

    def notes(self) -> Iterator[str]:
        """How the metals of each domain of ore were tied together."""
        labels = [metal.label for metal in self.metals]
        for name, chain in self.chains.items():
            where = f"Domain {name}: " if len(self.chains) > 1 else ""
            for number, link in enumerate(chain.links if name not in self.walls else ()):
                leaders = " and ".join(labels[earlier.metal] for earlier in chain.links[:number])
                if link.curves:
                    shape = "a curved" if any(curve.is_bent for curve in link.curves) else "a straight"
                    explained = max(1 - link.scale**2 / link.transform.scores.values.var(), 0)
                    yield (
                        f"{where}{labels[link.metal]} is simulated from {shape} relation to {leaders}, which explains "
                        f"{explained:.0%} of its normal scores, and a residual: {link.field.variograms[0]}."
                    )
                elif number:
                    yield f"{where}{labels[link.metal]} is simulated independently of {leaders}."
                if not link.curves and self.models[link.metal].asked_of(name)[1].residual_variograms:
                    unused = "follows no other metal, so its residual_variograms were not used"
                    yield as_warning(f"{where}{labels[link.metal]} {unused}")
