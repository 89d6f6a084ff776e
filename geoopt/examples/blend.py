"""A synthetic copper-gold vein with arsenic, and the true grades of its stopes. Every figure is our assumption."""

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.examples.gold import drilled_in_fans, vein_of_stopes
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.variogram import Structure
from geoopt.mine.geometry import centres, sizes

_LEVELS, _PER_LEVEL, _CELL_M = 8, 15, 5.0
_NUGGET = 0.3
# Along strike, across it and down dip: of the copper, of the gold's own part, and of the arsenic's own part.
_RANGES_M = ((130.0, 35.0, 90.0), (90.0, 30.0, 70.0), (100.0, 35.0, 110.0))


def _assays(scores: Floats) -> dict[str, Floats]:
    """Gold follows copper only where that is rich, and arsenic follows it loosely."""
    copper, gold, arsenic = scores
    return {
        "cu_pct": 2.0 * np.exp(0.45 * copper),
        "au_gpt": 0.6 * np.exp(0.6 * np.maximum(copper, -0.3) + 0.5 * gold),
        "as_pct": 0.035 * np.exp(0.3 * copper + 0.8 * arsenic),
    }


def blend_tables(seed: int, spacing_m: float) -> dict[str, pd.DataFrame]:
    """The stopes, the samples and the truth, which depends on the seed but not on the drilling."""
    import gstools  # Late, since it is slow to import.

    random = np.random.default_rng([seed, 2])
    stopes = vein_of_stopes(_LEVELS, _PER_LEVEL, random)
    structures = (
        Structure(model="spherical", sill=1 - _NUGGET, ranges=ranges, angles=(90, 0, 0)) for ranges in _RANGES_M
    )
    fields = [gstools.SRF(part.to_gstools(), seed=int(random.integers(2**31))) for part in structures]

    def assays_at(points: Floats, random: np.random.Generator) -> dict[str, Floats]:
        smooth = np.array([field.unstructured(points.T) for field in fields])
        return _assays(smooth + random.normal(0, _NUGGET**0.5, smooth.shape))

    blocks = Blocks.boxes(centres(stopes), sizes(stopes), _CELL_M)
    truth = {name: blocks.average(grades) for name, grades in assays_at(blocks.nodes, random).items()}
    random = np.random.default_rng([seed, 3, round(100 * spacing_m)])
    samples = drilled_in_fans(_LEVELS, _PER_LEVEL, spacing_m, random)
    samples = samples.assign(**assays_at(samples[["x", "y", "z"]].to_numpy(), random))
    return {"stopes": stopes, "samples": samples.round(4), "truth": stopes[["id"]].assign(**truth).round(4)}
