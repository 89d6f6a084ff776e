"""The grades of all a study's metals: one model for each, on the same domains and contacts."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from geoopt.arrays import Floats
from geoopt.drillholes.samples import Samples
from geoopt.economics.metals import Metals, NamedMetal
from geoopt.elements import usual_worth
from geoopt.estimation.assayed import Assayed, in_domain
from geoopt.estimation.chain import Chain
from geoopt.estimation.grouping import Drilled, alike_walls, pooled
from geoopt.estimation.model import GradeModel, Watch, contacts_between, own_seed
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
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.variogram import Variogram
from geoopt.mine.solids import inside_any
from geoopt.notes import as_warning
from geoopt.settings import Settings

_WALL_NEIGHBOURS = 64  # Wall rock only dilutes, so its neighbourhood is not worth a search.


def sections_for(
    metal: NamedMetal, methods: Methods, walls: Sequence[str] = ()
) -> tuple[Kriging, Simulation, Treatment]:
    """The study's settings for one metal, with a seed of its own, and with quicker ones for the walls."""
    kriging, simulation = methods.kriging.of_metal(metal.name), methods.simulation.of_metal(metal.name)
    wall_kriging = DomainKriging(neighbours=kriging.neighbours or _WALL_NEIGHBOURS, even_holes=False)
    wall_simulation = DomainSimulation(even_holes=False, variogram_draws=())
    seed = own_seed(simulation.seed, f"metal {metal.name}") if metal.name else simulation.seed
    return (
        kriging.model_copy(update={"by_domain": dict.fromkeys(walls, wall_kriging) | kriging.by_domain}),
        simulation.model_copy(
            update={"by_domain": dict.fromkeys(walls, wall_simulation) | simulation.by_domain, "seed": seed}
        ),
        methods.treatment.model_copy(update={"cap_grade": metal.terms.cap_grade or methods.treatment.cap_grade}),
    )


def relative_weights(assayed: Assayed) -> Floats:
    """Weights by which every metal counts alike, and the first has its own grade."""
    means = np.array([max(drilled.samples.mean, 1e-12) for drilled in assayed.by_metal])
    return np.asarray(means[0] / means)


def _wall_groups(drilled: Drilled) -> dict[str, list[str]]:
    groups = alike_walls({name: wall for name, wall in drilled.walls.items() if name not in drilled.wireframes})
    groups += [[name] for name in drilled.walls if name in drilled.wireframes]
    return {" + ".join(sorted(group)): group for group in groups}


def _domains(drilled: Drilled, ore: Sequence[str], walls: Mapping[str, list[str]]) -> dict[str, Samples]:
    found = {name: drilled.domains[name] for name in ore}
    for name, group in walls.items():
        parts = [drilled.walls[member] for member in group if member in drilled.walls]
        found[name] = pooled(parts) if parts else in_domain({}, name, drilled.samples)
    return found


class JointModel:
    """``models`` are in the order of the ``metals``. Each can krige, and simulate its metal as if it were alone."""

    def __init__(self, metals: Metals, models: Sequence[GradeModel]) -> None:
        self.metals, self.models, self.first = metals, models, models[0]

    @classmethod
    def fitted(cls, assayed: Assayed, methods: Methods, has_solids: bool) -> "JointModel":
        """In a solid, the domains that the study leaves out are wall rock, which has its own grade."""
        rock = assayed.combined(relative_weights(assayed))  # No price plays a part, so a new one changes no grade.
        ore, walls = list(rock.domains), _wall_groups(rock) if has_solids else {}
        bounded = has_solids or len(ore) > 1 or not methods.lists_domains
        bounds = {name: partial(inside_any, solids) for name, solids in rock.wireframes.items() if bounded}
        contacts = contacts_between(_domains(rock, ore, walls), bounds, methods.simulation.seed)
        models = []
        for metal, drilled in zip(methods.metals, assayed.by_metal, strict=True):
            sections = sections_for(metal, methods, list(walls))
            models.append(GradeModel(_domains(drilled, ore, walls), *sections, bounds, walls, contacts=contacts))
        return cls(methods.metals, models)

    @cached_property
    def chains(self) -> dict[str, Chain]:
        """Of each domain. The metals are ranked at their usual prices, so that a new price changes no grade."""
        worth = [usual_worth(metal.name, metal.unit) for metal in self.metals]
        chains = {}
        for name in self.first.domains:
            asked = [model.asked_of(name)[1] for model in self.models]
            chains[name] = Chain.of([model.domains[name] for model in self.models], asked, worth)
        return chains

    def streams(self, blocks: Blocks, counts: Mapping[int, int], watch: Watch | None = None) -> dict[int, Floats]:
        """For each stream, blocks × realizations, and by metal if they are named."""
        sets = self.first.mixed(self.chains, blocks, counts, watch)
        return {stream: self.metals.joined(by_metal) for stream, by_metal in sets.items()}

    def means(self, domain: str, weights: Floats) -> Floats:
        """Each metal's mean grade in a domain's samples, times its weight."""
        return weights * [model.domains[domain].drilled.mean for model in self.models]

    def mean_at(self, points: Floats, weights: Floats, wall_ceiling: float = np.inf) -> Floats:
        """The weighted sum of the expected grades around each point. The metals share a wall's ceiling."""
        ore = [name for name in self.first.domains if name not in self.first.walls]
        in_ore = np.maximum(sum(self.means(name, weights) for name in ore), 0)
        total = np.zeros(len(points))
        for model, weight, share in zip(self.models, weights, in_ore / max(in_ore.sum(), 1e-12), strict=True):
            if weight:
                total += weight * model.mean_grade(points, wall_ceiling * share / weight if share else np.inf)
        return total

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
            for number, link in enumerate(chain.links if name not in self.first.walls else ()):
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
