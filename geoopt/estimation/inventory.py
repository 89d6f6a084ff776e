"""The blocks that a resource is stated on: simulated in the bodies, given as a model, or else the stopes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from geoopt.arrays import Bools, Floats, Ints
from geoopt.design.settings import usual_density
from geoopt.economics.metals import Metals
from geoopt.estimation.classes import stope_ranks, suggested, usual_value
from geoopt.estimation.designing import density_at
from geoopt.estimation.estimate import Estimate
from geoopt.estimation.joint import JointModel
from geoopt.estimation.model import SEEN
from geoopt.estimation.ore import Geology
from geoopt.estimation.settings import Methods
from geoopt.geology.shape import Wireframe
from geoopt.geostats.blocks import Blocks
from geoopt.mine.block_model import BlockModel
from geoopt.mine.geometry import BODY, SOLID, azimuths, centres, sizes

_MOST_BLOCKS = 16_000  # A larger deposit gets larger blocks, so that its statement takes under a minute.
_SIZES_M = (2.5, 5.0, 7.5, 10.0, 12.5, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0, 75.0, 100.0, 200.0)
_REALIZATIONS = (20, 100)  # the fewest and the most
_MOST_GRADES = 20_000_000  # A larger block model is stated on an even sample of its realizations.
_LEAST_CHANCE = 0.01
# The simulated shapes take their own model as right, so a whole body may be further out than they show. These are our
# deviations for that, as shares: of its extent, and of the wall rock in its end samples where no log marks a contact.
_EXTENT_SD, _CONTACT_SD = 0.04, 0.06
# Four of a block's eight cells, which lie at different depths along every axis.
_NODES = np.array([[-3, -1, 1], [-1, 3, -3], [1, -3, -1], [3, 1, 3]]) / 8


class Inventory(NamedTuple):
    """Some blocks, and the part of each that is in the resource, in each realization."""

    centres: Floats
    sizes: Floats
    bodies: Sequence[str]
    density: Floats  # of the whole block
    chance: Floats  # the share of its volume that is expected to be in a body
    tonnes: Floats  # blocks × realizations; one column if they do not vary
    metal: Floats  # metals × blocks × realizations: tonnes times grade
    ranks: Ints | None  # in CLASSES
    axes: Floats | None  # None if the blocks are no boxes on common axes
    is_extrapolated: Bools | None = None  # whether it lies past the outer holes, or far from any

    @property
    def whole_t(self) -> Floats:
        return np.asarray(self.sizes.prod(axis=1) * self.density)

    @property
    def grades(self) -> Floats:
        """Metals × blocks: the mean of the whole block, in which wall rock counts as barren."""
        return np.asarray(self.metal.mean(axis=2, dtype=float) / np.maximum(self.whole_t, 1e-9))


def _cells(geology: Geology, least_m: float) -> tuple[Floats, float]:
    """The centres and the side of cubes that cover all that may be a body."""
    points = np.vstack([shape.filling.points for _, shape in geology.bodies.modelled])
    for side_m in (side_m for side_m in _SIZES_M if side_m >= min(least_m, _SIZES_M[-1])):
        cells = np.unique(np.floor(points / side_m).astype(np.int64), axis=0)
        if len(cells) <= _MOST_BLOCKS:
            break
    # The points may lie further apart than the cubes, so their neighbours are tried too.
    around = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]).astype(np.int64)
    return (np.unique((cells[:, None] + around).reshape(-1, 3), axis=0) + 0.5) * side_m, side_m


def _sampled(middles: Floats, side_m: float) -> Blocks:
    nodes = (middles[:, None] + side_m * _NODES).reshape(-1, 3)
    return Blocks(nodes, np.arange(0, len(nodes) + 1, len(_NODES)), solid=True)


def _body_errors(geology: Geology, deviation: float, count: int, random: np.random.Generator) -> Floats:
    """Bodies × realizations of factors whose mean is 1. A wireframe is taken as it is."""
    scores = ndtri((np.arange(count) + 0.5) / count)
    is_modelled = [not isinstance(shape, Wireframe) for _, shape in geology.bodies.modelled]
    return np.array([1 + is_own * deviation * random.permutation(scores) for is_own in is_modelled], dtype=np.float32)


def _is_extrapolated(geology: Geology, middles: Floats, body: Ints, methods: Methods) -> Bools:
    found, design = np.zeros(len(middles), dtype=bool), methods.design
    for number, (_, shape) in enumerate(geology.bodies.modelled):
        if (own := body == number).any():
            found[own] = ~shape.known(middles[own], design.support_m, design.extrapolate_m)
    return found


def of_bodies(geology: Geology, model: JointModel, methods: Methods) -> Inventory:
    """Each realization has its own shapes, so tonnes vary as well as grades."""
    middles, side_m = _cells(geology, methods.discretization.cell_m)
    blocks = _sampled(middles, side_m)
    chances = blocks.average(model.rocks.part_chances(blocks.nodes)[:-1].T)
    kept = chances.sum(axis=1) >= min(_LEAST_CHANCE, chances.sum(axis=1).max())
    middles, mixture = middles[kept], model.mixture(blocks := _sampled(middles[kept], side_m))
    is_ore = np.array([not unit.is_wall for unit in model.units])
    chains = {name: chain for name, chain in model.chains.items() if name not in model.walls}
    drawn = mixture.drawn(chains, {SEEN: int(np.clip(methods.simulation.realizations, *_REALIZATIONS))})[SEEN]
    density = blocks.average(
        density_at(blocks.nodes, model.rocks.densities @ mixture.chances, geology.assayed, methods)
    )
    whole_t, body = (side_m**3 * density)[:, None], chances[kept].argmax(axis=1)
    tonnes = whole_t * np.einsum("db,dbr->br", mixture.heaviness[is_ore], drawn.shares[is_ore])
    metal, random = whole_t * drawn.grades, np.random.default_rng(methods.simulation.seed)
    extent = _body_errors(geology, _EXTENT_SD, tonnes.shape[1], random)[body]
    contact = _body_errors(geology, 0.0 if geology.domains else _CONTACT_SD, tonnes.shape[1], random)[body]
    return Inventory(
        centres=middles,
        sizes=np.full(middles.shape, side_m),
        bodies=[geology.bodies.modelled[number].name for number in body],
        density=density,
        chance=drawn.shares[is_ore].sum(axis=0).mean(axis=1),
        tonnes=tonnes * extent * contact,
        metal=metal * extent,
        ranks=suggested(middles, tonnes.mean(axis=1), usual_value(metal, methods.metals)),
        axes=np.eye(3),
        is_extrapolated=_is_extrapolated(geology, middles, body, methods),
    )


def _ore_like(tonnes: Floats, value: Floats) -> Floats:
    """A block model has waste too. Blocks count the less as they fall below half of the grade of most of its metal."""
    grades = value.mean(axis=1) / np.maximum(tonnes, 1e-9)
    usual = np.average(grades, weights=grades * tonnes + 1e-12)
    return np.asarray(tonnes * np.minimum(2 * grades / max(usual, 1e-12), 1.0))


def of_block_model(model: BlockModel, methods: Methods) -> Inventory:
    """All the blocks that have grades."""
    kept, count = model.known, model.known.sum()
    density = np.full(count, usual_density(methods.design)) if model.density is None else model.density[kept]
    tonnes = (model.sizes[kept].prod(axis=1) * density)[:, None]
    step = -(-model.grades.shape[1] // int(np.clip(_MOST_GRADES // count, *_REALIZATIONS)))
    metal = tonnes.astype(model.grades.dtype) * methods.metals.split(model.grades[kept, ::step])
    if model.classes is None:
        value = usual_value(metal, methods.metals)
        ranks = suggested(model.centres[kept], _ore_like(tonnes[:, 0], value), value)
    else:
        ranks = model.classes[kept]
    return Inventory(
        centres=model.centres[kept],
        sizes=model.sizes[kept],
        bodies=["model"] * count,
        density=density,
        chance=np.ones(count),
        tonnes=tonnes,
        metal=metal,
        ranks=ranks,
        axes=model.axes,
    )


def of_stopes(grades: Estimate, metals: Metals) -> Inventory:
    """Where nothing is known of the rock around them, each stope is a block."""
    stopes, count = grades.mine.stopes, len(grades.mine.stopes)
    tonnes, sides = stopes[["ore_t"]].to_numpy(float), sizes(stopes)
    is_square = SOLID not in stopes and np.isin(azimuths(stopes) % 180, 90).all()
    return Inventory(
        centres=centres(stopes),
        sizes=sides,
        bodies=list(stopes[BODY].replace("", "stopes").fillna("stopes")) if BODY in stopes else ["stopes"] * count,
        density=grades.mine.fill_t / sides.prod(axis=1),
        chance=tonnes[:, 0] / grades.mine.fill_t,
        tonnes=tonnes,
        metal=tonnes * metals.split(grades.arrays.realizations[:count]),
        ranks=stope_ranks(grades, metals),
        axes=np.eye(3) if is_square else None,
    )


def as_model(rock: Inventory, metals: Metals) -> BlockModel:
    """With each block's mean grades, and its class."""
    assert rock.axes is not None
    grades = metals.joined(rock.grades[..., None])
    return BlockModel(rock.centres, rock.sizes, grades, rock.axes, rock.density, classes=rock.ranks)


def classed_model(rock: Inventory, metals: Metals) -> BlockModel | None:
    return None if rock.ranks is None else as_model(rock, metals)
