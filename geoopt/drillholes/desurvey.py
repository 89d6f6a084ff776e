"""Where a drillhole is at any depth, by minimum curvature."""

import numpy as np

from geoopt.arrays import Floats


def _arc(start: Floats, end: Floats, length: Floats, share: Floats | float) -> Floats:
    """The offset after a share of a circular arc that turns from one unit direction to another."""
    angle = np.maximum(2 * np.arcsin(np.minimum(np.linalg.norm(end - start, axis=1) / 2, 1 - 1e-9)), 1e-7)
    # These are the integrals of the spherical interpolation between the two directions.
    half = np.sin(share * angle / 2) * 2 * length / (angle * np.sin(angle))
    return np.asarray(
        (half * np.sin(angle - share * angle / 2))[:, None] * start + (half * np.sin(share * angle / 2))[:, None] * end
    )


def desurvey(stations: Floats, azimuths: Floats, dips: Floats, depths: Floats) -> Floats:
    """Offsets from the collar, as rows of x, y, z. The hole is straight before the first station and after the last.

    Parameters
    ----------
    stations
        Increasing depths at which the hole was surveyed.
    azimuths, dips
        Degrees at each station: clockwise from north, and positive downward.

    Examples
    --------
    >>> desurvey(np.array([0.0]), np.array([90.0]), np.array([30.0]), np.array([10.0])).round(2)
    array([[ 8.66,  0.  , -5.  ]])
    """
    azimuth, dip = np.radians(azimuths), np.radians(dips)
    heading = np.column_stack([np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), -np.sin(dip)])
    knots = np.r_[0.0, stations, max(stations[-1], depths.max(initial=0)) + 1]
    heading, length = np.vstack([heading[0], heading, heading[-1]]), np.diff(knots)
    position = np.vstack([np.zeros(3), _arc(heading[:-1], heading[1:], length, 1.0).cumsum(axis=0)])
    leg = np.searchsorted(knots, depths, side="right") - 1
    return np.asarray(
        position[leg] + _arc(heading[leg], heading[leg + 1], length[leg], (depths - knots[leg]) / length[leg])
    )
