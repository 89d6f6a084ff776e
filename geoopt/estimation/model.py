"""The grades of a deposit: its domains, each with its own model, and the contacts between them."""

import zlib
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoopt.arrays import Bools, Floats
from geoopt.drillholes.samples import Samples
from geoopt.estimation.chain import Chain
from geoopt.estimation.domain import FEW_HOLES, Domain, UniformDomain, fit_domain
from geoopt.estimation.mixing import Mixture, Watch
from geoopt.estimation.settings import Kriging, Simulation, Treatment
from geoopt.geology.rocks import Rocks
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.contacts import Contacts, stand_ins
from geoopt.geostats.field import Batch
from geoopt.geostats.kriging import Kriged
from geoopt.geostats.simulation import CHUNK, MIRRORED_STREAM
from geoopt.geostats.variogram import Variogram, turned
from geoopt.sizes import MOST_REALIZATIONS, refuse_above

SEEN, UNSEEN = 0, 1
"""The streams of the realizations that the optimizer sees, and of the validation set."""

UNSAMPLED = "(unsampled)"
_MOST_AVERAGED = 40_000  # nodes of one domain. Past this, a node takes the expected grade of a near one.

Bounds = Mapping[str, Callable[[Floats], Bools]]


def own_seed(seed: int, purpose: str) -> int:
    """A seed for one field, so that domains and contacts vary independently."""
    return seed + (zlib.crc32(purpose.encode()) << 32)


def _with_unsampled(domains: Mapping[str, Samples], bounds: Bounds) -> dict[str, Samples]:
    """If every domain has a known shape, the rock outside them all is one more, with no samples."""
    outside = {UNSAMPLED: next(iter(domains.values())).take(np.zeros(0, int))} if set(domains) <= set(bounds) else {}
    return {**domains, **outside}


def _rocks_of(domains: Mapping[str, Samples], bounds: Bounds, walls: Collection[str], seed: int) -> Rocks:
    tests = {number: bounds[name] for number, name in enumerate(domains) if name in bounds}
    seeds = [own_seed(seed, f"shape of {name}") for name in domains]
    of_walls = [number for number, name in enumerate(domains) if name in walls]
    return Rocks.undivided(Contacts.of(list(domains.values()), seeds, tests, of_walls))


def _lent(
    rocks: Rocks, number: int, samples: Samples, fitted: Mapping[int, Domain | UniformDomain]
) -> Variogram | None:
    """For a body's domain with few holes, the variogram of the best-drilled one, turned into this body's plane."""
    own = rocks.part_of(number).shape
    for other, lender in fitted.items() if own and samples.hole_count <= FEW_HOLES else ():
        if own and (shape := rocks.part_of(other).shape) and isinstance(lender, Domain) and lender.simulation.variogram:
            return turned(lender.simulation.variogram, shape.frame.axes.T @ own.frame.axes)
    return None


class GradeModel:
    """Kriging and simulation with the defaults of ``geoopt estimate``, on arrays.

    Parameters
    ----------
    samples
        Of one domain, or of several under their names.
    kriging, simulation, treatment
        The study's ``[kriging]`` and ``[simulation]`` sections, and the capping and declustering keys of its
        ``[samples]``; as settings or as dictionaries.
    bounds
        For each domain whose shape is known, a test of whether points lie inside it. If all have one, the rock
        outside them is barren.
    walls
        The domains that only dilute. They are estimated on fewer nodes.
    contacts
        Those of another metal's model of the same domains. By default they are found from these samples.

    Raises
    ------
    InputError
        If a setting is wrong.
    """

    def __init__(
        self,
        samples: Samples | Mapping[str, Samples],
        kriging: Kriging | Mapping[str, Any] | None = None,
        simulation: Simulation | Mapping[str, Any] | None = None,
        treatment: Treatment | Mapping[str, Any] | None = None,
        bounds: Bounds | None = None,
        walls: Collection[str] = (),
        *,
        contacts: Rocks | None = None,
    ) -> None:
        drilled = {"": samples} if isinstance(samples, Samples) else dict(samples)
        self._kriging = kriging if isinstance(kriging, Kriging) else Kriging(**kriging or {})
        self._simulation = simulation if isinstance(simulation, Simulation) else Simulation(**simulation or {})
        treatment = treatment if isinstance(treatment, Treatment) else Treatment(**treatment or {})
        seed, domains = self._simulation.seed, _with_unsampled(drilled, bounds or {})
        self.contacts, self.walls = contacts or _rocks_of(domains, bounds or {}, walls, seed), frozenset(walls)
        fitted: dict[int, Domain | UniformDomain] = {}
        for number, (name, own) in sorted(enumerate(domains.items()), key=lambda entry: -entry[1][1].hole_count):
            asked = self._simulation.of_domain(name)
            if len(set(drilled) - {UNSAMPLED}) > 1:
                asked = asked.model_copy(update={"seed": own_seed(seed, f"grades of {name}")})
            lent = _lent(self.contacts, number, own, fitted)
            fitted[number] = fit_domain(own, treatment, self._kriging.of_domain(name), asked, lent)
        self.domains = {name: fitted[number] for number, name in enumerate(domains)}

    def __repr__(self) -> str:
        return f"GradeModel({', '.join(f'{name} {domain.drilled}'.strip() for name, domain in self.domains.items())})"

    def settled(self, *, residuals: Mapping[str, tuple[Variogram, ...]] | None = None) -> tuple[Kriging, Simulation]:
        """The two sections with all that was fitted written out. Stated in a study, they give the same grades.

        ``residuals`` are the variograms of each domain in which this metal is simulated from others.
        """
        fitted = {name: domain for name, domain in self.domains.items() if isinstance(domain, Domain)}
        simulations = {
            name: domain.simulation.model_copy(update={"residual_variograms": (residuals or {}).get(name)})
            for name, domain in fitted.items()
        }
        if set(fitted) == {""} or (len(self.domains) == 1 and fitted):
            (only,) = fitted
            kriging, simulation = dict(fitted[only].kriging), dict(simulations[only])
        else:
            kriging = {"by_domain": {name: domain.kriging for name, domain in fitted.items()}}
            simulation = {"by_domain": simulations}
        return self._kriging.model_copy(update=kriging), self._simulation.model_copy(update=simulation)

    def asked_of(self, domain: str) -> tuple[Kriging, Simulation]:
        """The two sections as the study states them for a domain."""
        return self._kriging.of_domain(domain), self._simulation.of_domain(domain)

    def chances(self, targets: Blocks | ArrayLike) -> Floats:
        """Domains × nodes: the chance that each node lies in each domain."""
        return self.contacts.chances(Blocks.of(targets).nodes)

    def _mixture(self, blocks: Blocks) -> Mixture:
        return Mixture(blocks, self.contacts, list(self.domains), self.walls, self.chances(blocks))

    def krige(self, targets: Blocks | ArrayLike) -> Kriged:
        """Ordinary kriging of each domain's part of each block, weighted by the likely size of that part."""
        return self._mixture(Blocks.of(targets)).kriged(self.domains)

    def _chain(self, name: str) -> Chain:
        return Chain.of([self.domains[name]], [self._simulation])

    def mixed(
        self, chains: Mapping[str, Chain], blocks: Blocks, counts: Mapping[int, int], watch: Watch | None = None
    ) -> dict[int, Floats]:
        """For each stream, metals × blocks × realizations, from each domain's chain. The contacts move in each."""
        return self._mixture(blocks).grades(chains, counts, watch)

    def streams(
        self, blocks: Blocks, counts: Mapping[int, int], watch: Callable[[str, Blocks, Batch], None] | None = None
    ) -> dict[int, Floats]:
        """For each stream, blocks × realizations. ``watch`` is shown each domain's scores as they are made."""
        shown: Watch | None = (lambda name, parts, drawn: watch(name, parts, drawn.batches[0])) if watch else None
        sets = self.mixed({name: self._chain(name) for name in self.domains}, blocks, counts, shown)
        return {stream: grades[0] for stream, grades in sets.items()}

    def simulate(self, targets: Blocks | ArrayLike, realizations: int = 50) -> Floats:
        """Targets × realizations of grade."""
        refuse_above(realizations, MOST_REALIZATIONS, "realizations")
        return self.streams(Blocks.of(targets), {SEEN: realizations})[SEEN]

    def mean_grade(self, points: Floats, wall_ceiling: float = np.inf) -> Floats:
        """The expected grade of the rock around each point, from realizations that nothing else uses.

        A wall counts at its samples' mean, and for no more than the ceiling.
        """
        return mean_grade(self, self._mixture(Blocks.of(points)), wall_ceiling)


def mean_grade(model: GradeModel, mixture: Mixture, wall_ceiling: float) -> Floats:
    """The same, where each block of the mixture is one point."""
    grades, shares = np.zeros(len(mixture.blocks)), mixture.likely * mixture.heaviness
    for number, name, part, present in mixture.pieces():
        if name in model.walls or not isinstance(domain := model.domains[name], Domain):
            mean = model.domains[name].drilled.mean
            grades += shares[number] * (min(mean, wall_ceiling) if name in model.walls else mean)
            continue
        kept, nearest = stand_ins(part.nodes, _MOST_AVERAGED, domain.field.variograms[0])
        cells = Blocks(part.nodes[kept], np.arange(len(kept) + 1), solid=True)
        (drawn,) = model._chain(name).simulate(cells, {MIRRORED_STREAM: CHUNK}).values()
        grades[present] += shares[number, present] * drawn[0].mean(axis=1)[nearest]
    return grades
