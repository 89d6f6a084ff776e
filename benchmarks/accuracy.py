"""How far simulated stope means are from the exact conditional Gaussian."""

import numpy as np

import geoopt.geostats as gs
from geoopt.geostats.kriging import stabilized
from geoopt.geostats.path import plan_path
from geoopt.geostats.simulation import CHUNK, Simulator


def _model(shape, nugget, ranges, angles=(90, 0, 0)):
    return gs.Variogram(
        nugget=nugget, structures=[{"model": shape, "sill": 1 - nugget, "ranges": ranges, "angles": angles}]
    )


CASES = {
    "Gaussian, nugget 50%, 4:1": _model("gaussian", 0.5, (147.5, 38.5, 105)),
    "Gaussian, nugget 5%, 10:1, tilted": _model("gaussian", 0.05, (100, 10, 30), (60, 30, 30)),
    "Gaussian, no nugget, 3:1": _model("gaussian", 0, (60, 20, 40)),
    "Spherical, nugget 40%": _model("spherical", 0.4, 60),
    "Spherical, no nugget, 10:1, tilted": _model("spherical", 0, (100, 10, 25), (60, 30, 10)),
    "Exponential, nugget 30%, 10:1, tilted": _model("exponential", 0.3, (50, 25, 5), (30, 30, 30)),
    "Exponential, no nugget, 10:1": _model("exponential", 0, (150, 30, 15), (90, 20, 0)),
}


def covariance(variogram, first, second):
    return variogram.sill - variogram((first[:, None] - second).reshape(-1, 3)).reshape(len(first), -1)


def exact_conditional(scores, blocks, variogram):
    """The mean and covariance of the blocks, by dense linear algebra."""
    across = blocks.average(covariance(variogram, blocks.nodes, scores.points))
    weights = np.linalg.solve(covariance(variogram, scores.points, scores.points), across.T).T
    own = blocks.average(blocks.average(covariance(variogram, blocks.nodes, blocks.nodes)).T)
    own -= np.diag(variogram.nugget / np.diff(blocks.start)) * blocks.solid  # In a solid the nugget averages out.
    return weights @ scores.values, own - weights @ across.T


def drilled_panel(variogram, columns, levels):
    """Stopes of 60 nodes, and about two holes of six off-grid samples for every three stopes."""
    random = np.random.default_rng(0)
    blocks = gs.Blocks.boxes(
        [(12.5 + 25 * i, 0, 15 + 30 * k) for i in range(columns) for k in range(levels)], [25, 11, 30], 5
    )
    holes = random.uniform(0, [25 * columns, 0, 30 * levels], (2 * len(blocks) // 3, 3))
    points = (holes[:, None] + np.linspace(-5, 5, 6)[:, None] * [0.2, 1, 0.3]).reshape(-1, 3)
    factor = np.linalg.cholesky(covariance(variogram, points, points) + 1e-10 * np.eye(len(points)))
    return gs.Samples(points, factor @ random.normal(size=len(points))), blocks


def errors_against_exact(variogram, columns=8, levels=4, neighbours=None):
    """Each stope's relative error of variance, and the RMS error of the E-type in standard deviations.

    The simulation is linear in its noise. Feeding it unit vectors gives its own mean and variance exactly,
    so these errors hold no Monte Carlo noise. The exact answer is for the model after any stabilizing nugget.
    """
    scores, blocks = drilled_panel(variogram, columns, levels)
    variogram = stabilized(scores, variogram)
    mean, exact = exact_conditional(scores, blocks, variogram)
    simulator = Simulator(scores, blocks.nodes, variogram, 1, neighbours, solid=True)
    places, variance = np.arange(simulator.size), 0
    etype = blocks.average(simulator.chunk(lambda number, term: 0 * places, 1))
    for chosen in range(1 + len(variogram.structures)):
        for first in range(0, simulator.size, CHUNK):
            fields = simulator.chunk(
                lambda number, term, at=first, own=chosen: (places == at + number) * (term == own), CHUNK
            )
            variance += ((blocks.average(fields) - etype) ** 2).sum(axis=1)
    return variance / exact.diagonal() - 1, float(np.sqrt(np.mean((etype[:, 0] - mean) ** 2 / exact.diagonal())))


def plain_sequential_errors(variogram, separate, coarse_first=False):
    """The same errors for textbook SGS, which draws each node from its 32 nearest samples and earlier nodes.

    With separate searches it takes 16 of each.
    """
    scores, blocks = drilled_panel(variogram, 8, 4)
    blocks = gs.Blocks(blocks.nodes, blocks.start)  # Textbook SGS draws points, each with its nugget.
    mean, exact = exact_conditional(scores, blocks, variogram)
    points, data, random = np.vstack([scores.points, blocks.nodes]), len(scores), np.random.default_rng(0)
    path = plan_path(np.ascontiguousarray(blocks.nodes @ variogram.metric), random)
    order = data + (path.place[np.argsort(path.turn)] if coarse_first else random.permutation(len(blocks.nodes)))
    full, places, linear = covariance(variogram, points, points), points @ variogram.metric, np.eye(len(points))
    for turn, node in enumerate(order):
        pools = [np.arange(data), order[:turn]] if separate else [np.r_[:data, order[:turn]]]
        distance = np.linalg.norm(places - places[node], axis=1)
        near = np.concatenate([pool[np.argsort(distance[pool])[: 32 // len(pools)]] for pool in pools])
        weights = np.linalg.solve(full[np.ix_(near, near)], full[near, node])
        linear[node] = weights @ linear[near] + linear[node] * np.sqrt(full[node, node] - weights @ full[near, node])
    stopes = blocks.average(linear[data:])
    error = (stopes[:, :data] @ scores.values - mean) ** 2 / exact.diagonal()
    return (stopes[:, data:] ** 2).sum(axis=1) / exact.diagonal() - 1, float(np.sqrt(error.mean()))
