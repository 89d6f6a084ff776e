"""The grades of a deposit: its domains, each with its own model, and the contacts between them."""

import zlib
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoopt.arrays import Bools, Floats, Ints
from geoopt.drillholes.samples import Samples
from geoopt.estimation.chain import Chain, Drawn
from geoopt.estimation.domain import Domain, fit_domain
from geoopt.estimation.settings import Kriging, Simulation, Treatment
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.contacts import Contacts
from geoopt.geostats.field import Batch
from geoopt.geostats.kriging import Kriged
from geoopt.geostats.simulation import CHUNK, MIRRORED_STREAM
from geoopt.geostats.variogram import Variogram
from geoopt.sizes import MOST_REALIZATIONS, refuse_above

SEEN, UNSEEN = 0, 1
"""The streams of the realizations that the optimizer sees, and of the validation set."""

UNSAMPLED = "(unsampled)"
_WALL_THINNING = 5

Watch = Callable[[str, Blocks, Drawn], None]
Bounds = Mapping[str, Callable[[Floats], Bools]]


def own_seed(seed: int, purpose: str) -> int:
    """A seed for one field, so that domains and contacts vary independently."""
    return seed + (zlib.crc32(purpose.encode()) << 32)


def _with_unsampled(domains: Mapping[str, Samples], bounds: Bounds) -> dict[str, Samples]:
    """If every domain has a known shape, the rock outside them all is one more, with no samples."""
    outside = {UNSAMPLED: next(iter(domains.values())).take(np.zeros(0, int))} if set(domains) <= set(bounds) else {}
    return {**domains, **outside}


def contacts_between(domains: Mapping[str, Samples], bounds: Bounds, seed: int) -> Contacts:
    domains = _with_unsampled(domains, bounds)
    tests = {number: bounds[name] for number, name in enumerate(domains) if name in bounds}
    return Contacts(list(domains.values()), [own_seed(seed, f"shape of {name}") for name in domains], tests)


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
        contacts: Contacts | None = None,
    ) -> None:
        drilled = {"": samples} if isinstance(samples, Samples) else dict(samples)
        self._kriging = kriging if isinstance(kriging, Kriging) else Kriging(**kriging or {})
        self._simulation = simulation if isinstance(simulation, Simulation) else Simulation(**simulation or {})
        treatment = treatment if isinstance(treatment, Treatment) else Treatment(**treatment or {})
        seed, self.domains = self._simulation.seed, {}
        for name, domain_samples in _with_unsampled(drilled, bounds or {}).items():
            asked = self._simulation.of_domain(name)
            if len(drilled) > 1:
                asked = asked.model_copy(update={"seed": own_seed(seed, f"grades of {name}")})
            self.domains[name] = fit_domain(domain_samples, treatment, self._kriging.of_domain(name), asked)
        self.contacts = contacts or contacts_between(drilled, bounds or {}, seed)
        self.walls = frozenset(walls)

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
        return self.contacts.chances(self.contacts.sampled(Blocks.of(targets).nodes))

    def _part(self, name: str, blocks: Blocks, chance: Floats) -> tuple[Blocks, Ints]:
        parts, present = blocks.part(chance)
        return parts.thinned(_WALL_THINNING) if name in self.walls else parts, present

    def krige(self, targets: Blocks | ArrayLike) -> Kriged:
        """Ordinary kriging of each domain's part of each block, weighted by the likely size of that part."""
        blocks = Blocks.of(targets)
        if len(self.domains) == 1:
            return next(iter(self.domains.values())).krige(blocks)
        chances = self.chances(blocks)
        estimate, variance, unsupported, raised, slope = np.zeros((5, *blocks.average(chances.T).T.shape))
        for number, ((name, domain), chance) in enumerate(zip(self.domains.items(), chances, strict=True)):
            if chance.any():
                parts, present = self._part(name, blocks, chance)
                found = domain.krige(parts)
                estimate[number, present], variance[number, present] = found.estimate, found.variance
                unsupported[number, present], raised[number, present] = found.unsupported, found.raised
                slope[number, present] = found.slope
        likely = blocks.average(chances.T).T
        owners = self.contacts.sampled(blocks.nodes)
        shares = np.array([blocks.average(owners == number) for number in range(len(self.domains))])
        of_contacts = np.einsum("db,dbr->br", estimate, shares).var(axis=1)
        metal = likely * estimate + 1e-12 * likely
        return Kriged(
            (likely * estimate).sum(axis=0),
            (likely**2 * variance).sum(axis=0) + of_contacts,
            (likely * unsupported).sum(axis=0) > 0.5,
            (likely * raised).sum(axis=0),
            (metal * slope).sum(axis=0) / metal.sum(axis=0),
        )

    def _chain(self, name: str) -> Chain:
        return Chain.of([self.domains[name]], [self._simulation])

    def mixed(
        self, chains: Mapping[str, Chain], blocks: Blocks, counts: Mapping[int, int], watch: Watch | None = None
    ) -> dict[int, Floats]:
        """For each stream, metals × blocks × realizations, from each domain's chain. The contacts move in each."""
        chances, metals = self.chances(blocks), len(next(iter(chains.values())).domains)
        shares = self.contacts.shares(blocks, chances, counts)
        sets = {stream: np.zeros((metals, len(blocks), count)) for stream, count in counts.items()}
        for number, name in enumerate(self.domains):
            if not chances[number].any():
                continue
            parts, present = self._part(name, blocks, chances[number])
            shown = partial(watch, name, parts) if watch else None
            for stream, grades in chains[name].simulate(parts, counts, shown).items():
                sets[stream][:, present] += shares[stream][number, present] * grades
        return dict(sets)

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
        grades = np.zeros(len(points))
        for (name, domain), chance in zip(self.domains.items(), self.chances(points), strict=True):
            if name in self.walls:
                grades += chance * min(domain.drilled.mean, wall_ceiling)
            elif (there := chance > 0).any():
                cells = Blocks(points[there], np.arange(there.sum() + 1), solid=True)
                (drawn,) = self._chain(name).simulate(cells, {MIRRORED_STREAM: CHUNK}).values()
                grades[there] += chance[there] * drawn[0].mean(axis=1)
        return grades
