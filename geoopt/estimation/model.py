"""The grades of a deposit: its domains, each with its own model, and the contacts between them."""

import zlib
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoopt.arrays import Bools, Floats, Ints
from geoopt.drillholes.samples import Samples
from geoopt.estimation.domain import Domain, UniformDomain, fit_domain
from geoopt.estimation.settings import Kriging, Simulation, Treatment
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.contacts import Contacts
from geoopt.geostats.field import Batch
from geoopt.geostats.kriging import Kriged
from geoopt.geostats.simulation import CHUNK, MIRRORED_STREAM
from geoopt.sizes import MOST_REALIZATIONS, refuse_above

SEEN, UNSEEN = 0, 1
"""The streams of the realizations that the optimizer sees, and of the validation set."""

UNSAMPLED = "(unsampled)"
_WALL_THINNING = 5

Watch = Callable[[str, Blocks, Batch], None]


def _own_seed(seed: int, purpose: str) -> int:
    """A seed for one field, so that domains and contacts vary independently."""
    return seed + (zlib.crc32(purpose.encode()) << 32)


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
        bounds: Mapping[str, Callable[[Floats], Bools]] | None = None,
        walls: Collection[str] = (),
    ) -> None:
        drilled = {"": samples} if isinstance(samples, Samples) else dict(samples)
        self._kriging = kriging if isinstance(kriging, Kriging) else Kriging(**kriging or {})
        self._simulation = simulation if isinstance(simulation, Simulation) else Simulation(**simulation or {})
        treatment = treatment if isinstance(treatment, Treatment) else Treatment(**treatment or {})
        seed, self.domains = self._simulation.seed, {}
        for name, domain_samples in drilled.items():
            asked = self._simulation.of_domain(name)
            if len(drilled) > 1:
                asked = asked.model_copy(update={"seed": _own_seed(seed, f"grades of {name}")})
            self.domains[name] = fit_domain(domain_samples, treatment, self._kriging.of_domain(name), asked)
        tests = {n: bounds[name] for n, name in enumerate(drilled) if bounds and name in bounds}
        if len(tests) == len(drilled):
            self.domains[UNSAMPLED] = UniformDomain(next(iter(drilled.values())).take(np.zeros(0, int)), 0.0)
        seeds = [_own_seed(seed, f"shape of {name}") for name in self.domains]
        self.contacts = Contacts([domain.drilled for domain in self.domains.values()], seeds, tests)
        self._last_sampled: tuple[Blocks, Ints] | None = None
        self.walls = frozenset(walls)

    def __repr__(self) -> str:
        return f"GradeModel({', '.join(f'{name} {domain.drilled}'.strip() for name, domain in self.domains.items())})"

    def settled(self) -> tuple[Kriging, Simulation]:
        """The two sections with all that was fitted written out. Stated in a study, they give the same grades."""
        fitted = {name: domain for name, domain in self.domains.items() if isinstance(domain, Domain)}
        if set(fitted) == {""} or (len(self.domains) == 1 and fitted):
            (only,) = fitted.values()
            kriging, simulation = dict(only.kriging), dict(only.simulation)
        else:
            kriging = {"by_domain": {name: domain.kriging for name, domain in fitted.items()}}
            simulation = {"by_domain": {name: domain.simulation for name, domain in fitted.items()}}
        return self._kriging.model_copy(update=kriging), self._simulation.model_copy(update=simulation)

    def _sampled(self, blocks: Blocks) -> Ints:
        if self._last_sampled is None or self._last_sampled[0] is not blocks:
            self._last_sampled = blocks, self.contacts.sampled(blocks.nodes)
        return self._last_sampled[1]

    def chances(self, targets: Blocks | ArrayLike) -> Floats:
        """Domains × nodes: the chance that each node lies in each domain."""
        return self.contacts.chances(self._sampled(Blocks.of(targets)))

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
        shares = np.array([blocks.average(self._sampled(blocks) == number) for number in range(len(self.domains))])
        of_contacts = np.einsum("db,dbr->br", estimate, shares).var(axis=1)
        metal = likely * estimate + 1e-12 * likely
        return Kriged(
            (likely * estimate).sum(axis=0),
            (likely**2 * variance).sum(axis=0) + of_contacts,
            (likely * unsupported).sum(axis=0) > 0.5,
            (likely * raised).sum(axis=0),
            (metal * slope).sum(axis=0) / metal.sum(axis=0),
        )

    def streams(self, blocks: Blocks, counts: Mapping[int, int], watch: Watch | None = None) -> dict[int, Floats]:
        """For each stream, blocks × realizations. In each realization the contacts move too."""
        chances = self.chances(blocks)
        shares = self.contacts.shares(blocks, chances, counts)
        sets = {stream: np.zeros((len(blocks), count)) for stream, count in counts.items()}
        for number, (name, domain) in enumerate(self.domains.items()):
            if not chances[number].any():
                continue
            parts, present = self._part(name, blocks, chances[number])
            shown = partial(watch, name) if watch else None
            for stream, grades in domain.simulate(parts, counts, shown).items():
                sets[stream][present] += shares[stream][number, present] * grades
        return dict(sets)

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
                grades[there] += chance[there] * domain.simulate(cells, {MIRRORED_STREAM: CHUNK})[MIRRORED_STREAM].mean(
                    axis=1
                )
        return grades
