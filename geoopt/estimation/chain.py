"""Simulate the metals of one domain together.

The first metal is simulated as it would be alone. Each later one is its relation to those before it, plus a residual
field with its own variogram. So the main metal goes first, and one that was seldom assayed learns from the others.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.drillholes.samples import Samples
from geoopt.estimation.assayed import twins
from geoopt.estimation.domain import Domain, UniformDomain, score_variograms
from geoopt.estimation.settings import Simulation
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.field import Batch, Field, file_batch
from geoopt.geostats.kriging import krige
from geoopt.geostats.normal_scores import NormalScores
from geoopt.geostats.relations import Curve, relation
from geoopt.geostats.simulation import block_grades

_FEWEST_SHARED = 10  # samples with both assays, from which a relation can be told
_WELL_SAMPLED = 0.8  # of the samples that the most assayed metal has
_LEAST_RESIDUAL = 0.02  # standard deviations; a metal that is a function of another still needs a field


class Link(NamedTuple):
    """One metal's scores: a curve of each earlier metal's, and ``scale`` times its own field."""

    metal: int
    domain: Domain
    curves: tuple[Curve, ...]
    field: Field
    scale: float
    transform: NormalScores


def _scores_at(link: Link, samples: Samples) -> Floats:
    """A metal's scores at another's samples. Where it was not assayed they are kriged."""
    known, twin = link.transform.scores, twins(samples, link.transform.scores)
    scores = known.values[twin]
    if (twin < 0).any():
        assert link.domain.simulation.variogram is not None
        scores[twin < 0] = krige(known, samples.points[twin < 0], link.domain.simulation.variogram).estimate
    return np.asarray(scores)


def _link(metal: int, domain: Domain, earlier: Sequence[Link], asked: Simulation) -> Link:
    samples = domain.transform.scores
    shared = max((int((twins(samples, link.transform.scores) >= 0).sum()) for link in earlier), default=0)
    if not asked.joint or shared < _FEWEST_SHARED:
        return Link(metal, domain, (), domain.field, 1.0, domain.transform)
    found = relation([_scores_at(link, samples) for link in earlier], domain.transform)
    scale = max(float(found.residual.std()), _LEAST_RESIDUAL)
    residual = samples.with_values(found.residual / scale)
    variograms = asked.residual_variograms or domain.field.variograms
    if scale > _LEAST_RESIDUAL and not asked.residual_variograms and not domain.is_borrowing:
        variogram, draws = score_variograms(residual, asked, like=domain.simulation.variogram)
        variograms = draws or (variogram,)
    field = replace(domain.field, samples=residual, variograms=variograms)
    return Link(metal, domain, found.curves, field, scale, found.transform)


def _in_order(domains: Mapping[int, Domain], worth: Sequence[float]) -> list[int]:
    """The well-sampled metals, from the one that usually brings the most to the least; and then the rest."""
    most = max((len(domain.samples) for domain in domains.values()), default=1)

    def rank(m: int) -> tuple[float, float]:
        return -min(len(domains[m].samples) / most, _WELL_SAMPLED), -worth[m] * domains[m].samples.mean

    return sorted(domains, key=rank)


def _summed(links: Sequence[Link], fields: Sequence[Floats], nuggets: Sequence[float]) -> list[Floats]:
    """Each metal's scores from the values of all the fields, which leave out so much of each metal's nugget."""
    scores: list[Floats] = []
    for link, field in zip(links, fields, strict=True):
        led = (
            curve.averaged(nugget)(leader) for curve, leader, nugget in zip(link.curves, scores, nuggets, strict=False)
        )
        scores.append(sum(led, link.scale * field) if link.curves else field)
    return scores


def _nuggets(links: Sequence[Link], of_fields: Sequence[float]) -> list[float]:
    """The variance that is left out of each metal's scores: its own field's, and what its curves pass on."""
    loads = np.diag([link.scale * nugget**0.5 for link, nugget in zip(links, of_fields, strict=True)])
    nuggets: list[float] = []
    for number, link in enumerate(links):
        of_bends = 0.0
        for earlier, curve in enumerate(link.curves):
            slopes = curve.slopes(links[earlier].transform.scores.values)
            loads[number] += slopes.mean() * loads[earlier]
            of_bends += slopes.var() * nuggets[earlier]
        nuggets.append(float(loads[number] @ loads[number] + of_bends) if link.curves else of_fields[number])
    return nuggets


class Drawn(NamedTuple):
    """Some realizations of all the fields, as they are made."""

    links: Sequence[Link]
    batches: Sequence[Batch]

    def point_scores(self, nodes: Ints) -> dict[int, Floats]:
        """By metal, nodes × realizations of normal scores. The nugget is put back, to compare with samples."""
        random = np.random.default_rng(0)
        fields = [batch.values[nodes] for batch in self.batches]
        fields = [
            field + random.normal(0, batch.averaged_nugget**0.5, field.shape)
            for field, batch in zip(fields, self.batches, strict=True)
        ]
        return {
            link.metal: np.interp(scores, link.transform.score_table, link.domain.transform.score_table)
            for link, scores in zip(self.links, _summed(self.links, fields, [0.0] * len(fields)), strict=True)
        }


@dataclass(frozen=True, eq=False)
class Chain:
    """``domains`` are in the study's order of the metals, and ``links`` in the order of their simulation."""

    domains: Sequence[Domain | UniformDomain]
    links: Sequence[Link]

    @classmethod
    def of(
        cls, domains: Sequence[Domain | UniformDomain], asked: Sequence[Simulation], worth: Sequence[float] = (1.0,)
    ) -> "Chain":
        links: list[Link] = []
        fitted = {m: domain for m, domain in enumerate(domains) if isinstance(domain, Domain)}
        for m in _in_order(fitted, worth):
            links.append(_link(m, fitted[m], links, asked[m]))
        return cls(domains, links)

    def without(self, holes: Ints) -> "Chain":
        """As if these holes had not been drilled, but with the same histograms and variograms."""
        return replace(self, links=[link._replace(field=link.field.without(holes)) for link in self.links])

    def _drawn(self, blocks: Blocks, counts: Mapping[int, int]) -> Iterator[Drawn]:
        """The fields take turns among equally many variograms, so that their batches hold the same realizations."""
        turns, fields = max((len(link.field.variograms) for link in self.links), default=0), []
        for link in self.links:
            variograms = tuple(itertools.islice(itertools.cycle(link.field.variograms), turns))
            fields.append(replace(link.field, variograms=variograms).batches(blocks.nodes, blocks.solid, counts))
        return (Drawn(self.links, batches) for batches in zip(*fields, strict=True))

    def simulate(
        self, blocks: Blocks, counts: Mapping[int, int], watch: Callable[[Drawn], None] | None = None
    ) -> dict[int, Floats]:
        """For each stream, metals × blocks × realizations of grade."""
        uniform = [domain.grade if isinstance(domain, UniformDomain) else 0.0 for domain in self.domains]
        sets = {stream: np.multiply.outer(uniform, np.ones((len(blocks), count))) for stream, count in counts.items()}
        for drawn in self._drawn(blocks, counts):
            nuggets = _nuggets(self.links, [batch.averaged_nugget for batch in drawn.batches])
            by_link = _summed(self.links, [batch.values for batch in drawn.batches], nuggets)
            for link, scores, nugget in zip(self.links, by_link, nuggets, strict=True):
                grades = block_grades(scores, blocks, link.transform.averaged(nugget))
                of_metal = {stream: by_metal[link.metal] for stream, by_metal in sets.items()}
                file_batch(of_metal, drawn.batches[0].numbers, grades)
            if watch:
                watch(drawn)
        return dict(sets)
