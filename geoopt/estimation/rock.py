"""Realizations of the rock itself, so that designs of any shape can be valued on the same ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.design.candidates import drawn_in_blocks
from geoopt.design.foresight import foresee_count
from geoopt.estimation.assayed import Assayed
from geoopt.estimation.designing import drilled_extent, drilled_rock, paying_mine
from geoopt.estimation.estimate import Estimate, GradeArrays
from geoopt.estimation.from_samples import grade_model
from geoopt.estimation.joint import JointModel
from geoopt.estimation.model import SEEN, UNSEEN
from geoopt.estimation.settings import Methods
from geoopt.geostats.blocks import Blocks
from geoopt.mine.block_model import BlockModel
from geoopt.mine.mine import Mine
from geoopt.progress import Progress


class Rock(NamedTuple):
    """Blocks whose last ``hold_out`` realizations are the validation set, and what to draw stopes on.

    That is one number for each block, in the unit of the cut-off.
    """

    blocks: BlockModel
    hold_out: int
    drawn_on: Floats

    @classmethod
    def given(cls, blocks: BlockModel, hold_out: int, methods: Methods) -> "Rock":
        """Stopes are drawn on the mean of the realizations that the optimizer sees."""
        mean = blocks.grades[:, : blocks.grades.shape[1] - hold_out].mean(axis=1, dtype=float)
        return cls(blocks, hold_out, methods.against_cutoff(mean))

    def designed(self, methods: Methods, raised: Floats | float = 0.0) -> Estimate:
        """The stopes that pay, with their grades. The cut-off may be ``raised`` for each block by its own amount."""
        seen = self.blocks.grades.shape[1] - self.hold_out
        candidates, grades = drawn_in_blocks(self.blocks, self.drawn_on - raised, methods.design)
        sets = {"realizations": grades[:, :seen], "validation": grades[:, seen:] if self.hold_out else None}
        return paying_mine(candidates, GradeArrays.of(sets), methods)[0]


def expected_rock(assayed: Assayed, methods: Methods) -> tuple[BlockModel, JointModel]:
    """The known rock with what is expected of it, in the unit of the cut-off; and the model that this came from."""
    extent = drilled_extent(assayed.combined(methods.weights), methods)
    foresee_count(extent.rough_ore_m3(methods.design.cutoff), methods.design)
    model = grade_model(assayed, None, methods)
    return drilled_rock(assayed, extent, model, methods), model


def expected_mine(assayed: Assayed, methods: Methods) -> Mine:
    """The stopes that the expected grades would give. Nothing is simulated for them."""
    expected, design = expected_rock(assayed, methods)[0], methods.design
    candidates, judged = drawn_in_blocks(expected, expected.grades[:, 0], design)
    kept = candidates.kept(judged, design, methods.surface)
    return candidates.finished(kept, judged[kept], design, methods.layout, methods.surface).mine


def simulated_rock(assayed: Assayed, methods: Methods, progress: Progress) -> Rock:
    """Stopes are drawn on the mean of other realizations, so neither set is flattered by the design."""
    progress("Simulating the rock", 0.0, "fitting variograms")
    expected, model = expected_rock(assayed, methods)
    progress("Simulating the rock", 0.3, f"{len(expected.centres):,} blocks")
    cells = Blocks(expected.centres, np.arange(len(expected.centres) + 1), solid=True)
    asked = methods.simulation
    sets = model.streams(cells, {SEEN: asked.realizations, UNSEEN: asked.validation_realizations})
    grades = np.hstack([sets[SEEN], sets[UNSEEN]], dtype=np.float32)
    return Rock(replace(expected, grades=grades), asked.validation_realizations, expected.grades[:, 0])
