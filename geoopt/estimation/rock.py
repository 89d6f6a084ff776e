"""Realizations of the rock itself, so that designs of any shape can be valued on the same ones."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.compiled import with_one_blas_thread
from geoopt.design.candidates import drawn_in_blocks
from geoopt.design.foresight import foresee_count
from geoopt.design.zones import Zone, zones_of_blocks
from geoopt.estimation.assayed import Assayed
from geoopt.estimation.deposit import Need, found_geology, geology_to_slice, grade_model
from geoopt.estimation.designing import drilled_zones, driven, paying_mine, rough_ore_m3
from geoopt.estimation.estimate import Estimate, GradeArrays
from geoopt.estimation.inventory import classed_model, of_block_model, of_bodies
from geoopt.estimation.model import SEEN, UNSEEN
from geoopt.estimation.ore import Geology
from geoopt.estimation.settings import Methods
from geoopt.geostats.blocks import Blocks
from geoopt.mine.block_model import BlockModel, class_shares_in
from geoopt.mine.mine import Mine
from geoopt.progress import Progress

_SLICED = Need(has_solids=True, is_sliced=True)


class Rock(NamedTuple):
    """Zones of blocks, whose last ``hold_out`` realizations are the validation set."""

    zones: Sequence[Zone]
    hold_out: int
    classed: BlockModel | None = None  # the same rock in blocks that have classes

    @classmethod
    def given(cls, blocks: BlockModel, hold_out: int, methods: Methods) -> "Rock":
        """Stopes are drawn on the mean of the realizations that the optimizer sees."""
        mean = blocks.grades[:, : blocks.grades.shape[1] - hold_out].mean(axis=1, dtype=float)
        zones = zones_of_blocks(blocks, methods.against_cutoff(mean), methods.design)
        return cls(
            zones,
            hold_out,
            blocks if blocks.classes is not None else classed_model(of_block_model(blocks, methods), methods.metals),
        )

    def designed(self, methods: Methods, raised: Callable[[Floats], Floats] | None = None) -> Estimate:
        """The stopes that pay, with their grades. The cut-off may be ``raised`` by its own amount at each place."""
        zones = [zone._replace(drawn_on=zone.drawn_on - raised(zone.blocks.centres)) for zone in self.zones if raised]
        candidates, grades = drawn_in_blocks(zones or self.zones, methods.design, methods.discretization.cell_m)
        seen = grades.shape[1] - self.hold_out
        sets = {"realizations": grades[:, :seen], "validation": grades[:, seen:] if self.hold_out else None}
        found = paying_mine(candidates, GradeArrays.of(sets), methods)[0]
        shares = None if self.classed is None else class_shares_in(self.classed, found.mine.stopes)
        return driven(replace(found, arrays=replace(found.arrays, classes=shares)), methods)


@with_one_blas_thread
def sliced_geology(assayed: Assayed, methods: Methods) -> Geology:
    return geology_to_slice(found_geology(assayed, _SLICED, methods), methods)


@with_one_blas_thread
def rough_mine(geology: Geology, methods: Methods) -> Mine:
    """The stopes that rough grades would give. Nothing is fitted or simulated for them."""
    zones = drilled_zones(geology, None, methods)
    candidates, judged = drawn_in_blocks(zones, methods.design, methods.discretization.cell_m)
    why = candidates.shortfalls(judged, methods.site.surface)
    return candidates.finished(why, judged, methods.design, methods.site).mine


@with_one_blas_thread
def simulated_rock(assayed: Assayed, methods: Methods, progress: Progress) -> Rock:
    """Stopes are drawn on the mean of other realizations, so neither set is flattered by the design."""
    progress("Simulating the rock", 0.0, "finding the bodies")
    geology, asked = sliced_geology(assayed, methods), methods.simulation
    foresee_count(rough_ore_m3(geology, methods.design.cutoff), methods.design)
    model = grade_model(assayed, geology, _SLICED, methods)
    expected, zones = drilled_zones(geology, model, methods), []
    for done, zone in enumerate(expected):
        centres = zone.blocks.centres
        progress("Simulating the rock", 0.3 + 0.7 * done / len(expected), f"{len(centres):,} blocks")
        mixture = model.mixture(Blocks(centres, np.arange(len(centres) + 1), solid=True))
        sets = mixture.grades(model.chains, {SEEN: asked.realizations, UNSEEN: asked.validation_realizations})
        grades = np.concatenate([sets[SEEN], sets[UNSEEN]], axis=2, dtype=np.float32)
        zones.append(zone._replace(blocks=replace(zone.blocks, grades=methods.metals.joined(grades))))
    return Rock(zones, asked.validation_realizations, classed_model(of_bodies(geology, model, methods), methods.metals))
