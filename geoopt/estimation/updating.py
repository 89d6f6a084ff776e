"""Condition realizations on measured grades, by an ensemble Kalman update (Evensen, 1994; Burgers and others, 1998).

Each realization moves by a gain times its own misfit to the measurements, which are perturbed by their errors. For
Gaussian grades and many realizations this is the exact posterior. Four things make it hold on real ones:

- Skewed grades are updated after a power transform.
- An error in g/t is no longer Gaussian after that transform. So each measurement is replaced by a Gaussian stand-in,
  and the measured grades themselves are then set to the quantiles of their own posteriors.
- With few realizations, their correlations are mostly noise, and would move stopes far from any measurement. So they
  are shrunk toward a function of distance that is fitted to them, by as much as their noise explains of the
  difference (Schäfer and Strimmer, 2005).
- If the mined grades are far more erratic than the realizations allow, the variogram was wrong. The excess is then
  treated as noise, so that less is carried to other stopes.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from geoopt.arrays import Floats, Ints
from geoopt.estimation.posterior import Transform, posterior

FEWEST_REALIZATIONS = 3
"""With fewer there is no correlation to speak of, and a measurement changes only its own grade."""

_POWERS = (1.0, 0.75, 0.5, 0.4, 1 / 3, 0.25, 0.125, 0.0)  # 0 suits lognormal grades, and about a third gamma ones.
# Shifts are shares of the mean grade. The second is taken where this share of the grades is under the first.
_SHIFTS, _BARREN_SHARE = (1e-3, 0.05), 0.01
_ANCHORS, _NEAR, _FAR = 150, 20, 20  # The fit sees so many places, each paired with its nearest and with any others.
_REACH = 4.0  # Standard deviations past all that was simulated or measured, beyond which no grade is moved.

_EXCESSES = np.r_[0, np.geomspace(0.1, 30, 18)]  # times the measured stopes' own variance
_FEWEST_TO_DOUBT = 8
_CONTRADICTS = 2.7  # A gain in log-likelihood that measurements of a sound model show once in a hundred times.


class Measured(NamedTuple):
    """Grades in g/t of some rows, and the standard deviations of their errors."""

    rows: Ints
    grade: Floats
    sd: Floats


class _Decay(NamedTuple):
    """Correlation by distance: a part that the whole mine shares, and one that fades at its own pace on each axis."""

    shared: float
    fading: float
    power: float
    axes: Floats

    @classmethod
    def of(cls, numbers: Floats) -> "_Decay":
        axes = np.zeros((3, 3))
        axes[np.triu_indices(3)] = numbers[3:]
        return cls(numbers[0], numbers[1] * (1 - numbers[0]), numbers[2], axes)

    def at(self, lags: Floats) -> Floats:
        """A lag is NaN where a place is unknown."""
        distance = np.nan_to_num(np.sqrt(np.square(lags @ self.axes.T).sum(axis=-1)), nan=np.inf)
        return np.asarray(self.shared + self.fading * np.exp(-(distance**self.power)))


def _fitted_decay(places: Floats, unit: Floats, random: np.random.Generator) -> _Decay:
    """``unit`` has a row of length 1 for each place, so that products of rows are correlations."""
    known = np.flatnonzero(np.isfinite(places).all(axis=1) & unit.any(axis=1))
    if len(known) < 2:
        return _Decay(0.0, 0.0, 1.0, np.eye(3))
    anchors = random.permutation(known)[:_ANCHORS]
    apart, nearest = KDTree(places[known]).query(places[anchors], min(_NEAR + 1, len(known)))
    others = np.hstack([known[nearest], random.choice(known, (len(anchors), _FAR))])
    distinct, step = others != anchors[:, None], max(float(np.median(apart[:, 1])), 1e-6)
    seen = np.array([unit[row] @ unit[anchor] for anchor, row in zip(anchors, others, strict=True)])[distinct]
    lags = (places[others] - places[anchors, None])[distinct] / step
    first = np.array([0.05, 0.8, 1.3, 0.4, 0.0, 0.0, 0.4, 0.0, 0.4])
    bounds = [0, 0, 1, *[-20] * 6], [0.99, 1, 2, *[20] * 6]
    decay = _Decay.of(least_squares(lambda x: _Decay.of(x).at(lags) - seen, first, bounds=bounds, max_nfev=40).x)
    return decay._replace(axes=decay.axes / step)


def _unexplained(covariance: Floats, noise: Floats, misfit: Floats) -> Floats:
    """The variance of some measurements that the model lacks. A shift of them all is no sign of any."""
    if len(misfit) < _FEWEST_TO_DOUBT:
        return np.zeros(len(misfit))
    sd = np.sqrt(covariance.diagonal())
    contrasts = scipy.linalg.null_space(1 / sd[None])
    sizes, directions = np.linalg.eigh(contrasts.T @ ((covariance + np.diag(noise)) / np.outer(sd, sd)) @ contrasts)
    variances = np.maximum(sizes, 1e-9) + _EXCESSES[:, None]
    likelihood = -(np.log(variances) + (misfit / sd @ contrasts @ directions) ** 2 / variances).sum(axis=1) / 2
    best = int(likelihood.argmax())
    return np.asarray(sd**2 * (_EXCESSES[best] if likelihood[best] - likelihood[0] > _CONTRADICTS else 0.0))


class Conditioner:
    """What an ensemble says of how grades go together, ready to carry any measurements to the other rows.

    Parameters
    ----------
    ensemble
        Rows × realizations, in g/t.
    places
        Each row's x, y and z, or NaN.

    Attributes
    ----------
    power, shrinkage
        Of the transform; and the weight of the fitted correlations against the ensemble's own.
    """

    def __init__(self, ensemble: Floats, places: Floats) -> None:
        self._places, self._mean = places, ensemble.mean(axis=1)
        count = ensemble.shape[1]
        self._varies = (np.ptp(ensemble, axis=1) > 1e-9) & (count >= FEWEST_REALIZATIONS)
        self._transform = self._least_skewed(ensemble)
        self.power = self._transform.power
        scores, random = self._transform.to_scores(ensemble), np.random.default_rng(0)
        self._sd = scores.std(axis=1, ddof=min(count - 1, 1)) * self._varies
        self._own = self._unit(scores)
        self._decay = _fitted_decay(places, self._own, random)
        self.shrinkage = self._shrinkage(random.permutation(np.flatnonzero(self._varies))[:_ANCHORS])

    def _least_skewed(self, ensemble: Floats) -> Transform:
        small, large = (share * float(self._mean.mean()) + 1e-9 for share in _SHIFTS)
        shift = large if (ensemble < small).mean() > _BARREN_SHARE else small
        transforms = [Transform(power, shift) for power in _POWERS]
        return min(transforms, key=lambda transform: abs((self._unit(transform.to_scores(ensemble)) ** 3).sum()))

    def _unit(self, scores: Floats) -> Floats:
        centred = scores - scores.mean(axis=1, keepdims=True)
        return centred * (self._varies / np.maximum(np.linalg.norm(centred, axis=1), 1e-300))[:, None]

    def _correlations(self, rows: Ints) -> tuple[Floats, Floats]:
        """All rows × these rows: the ensemble's own, and the fitted."""
        fitted = np.empty((len(self._places), len(rows)))
        for column, row in enumerate(rows):
            fitted[:, column] = self._decay.at(self._places - self._places[row])
            fitted[row, column] = 1.0
        return self._own @ self._own[rows].T, fitted

    def _shrinkage(self, rows: Ints) -> float:
        observed, fitted = self._correlations(rows)
        pairs = self._varies[:, None] & (np.arange(len(observed))[:, None] != rows)
        noise = ((1 - observed[pairs] ** 2) ** 2).sum() / max(self._own.shape[1] - 1, 1)
        return float(min(noise / max(((observed - fitted)[pairs] ** 2).sum(), 1e-300), 1.0))

    def covariance(self, rows: Ints) -> Floats:
        """All rows × these rows, after the transform."""
        observed, fitted = self._correlations(rows)
        return (observed + self.shrinkage * (fitted - observed)) * np.outer(self._sd, self._sd[rows])

    def slope(self, rows: Ints) -> Floats:
        """Of the transform, at the mean grades of some rows."""
        return self._transform.slope(self._mean[rows])

    def _moved(self, scores: Floats, measured: Measured, seed: int) -> Floats:
        """Scores given some measurements, all of rows that vary."""
        rows, grade, sd = measured
        covariance, count = self.covariance(rows), scores.shape[1]
        found = posterior(self._transform, scores[rows].mean(axis=1), covariance[rows], grade, sd)
        noise = found.variance + _unexplained(covariance[rows], found.variance, found.score - scores[rows].mean(axis=1))
        # Each row has its own draws, whatever else is measured. Centred, they leave the mean exact.
        errors = np.random.default_rng([seed, count]).normal(size=scores.shape)[rows]
        errors = (errors - errors.mean(axis=1, keepdims=True)) * np.sqrt(noise)[:, None]
        misfit = found.score[:, None] - scores[rows] - errors
        moved = scores + covariance @ scipy.linalg.solve(covariance[rows] + np.diag(noise), misfit)
        ranks = moved[rows[sd > 0]].argsort(axis=1).argsort(axis=1)
        moved[rows[sd > 0]] = found.marginals.quantiles((ranks + 0.5) / count)
        most = max(scores.max(), self._transform.to_scores(grade).max()) + _REACH * self._sd.max()
        return np.asarray(np.minimum(moved, most))

    def updated(self, grades: Floats, measured: Measured, seed: int = 0) -> Floats:
        """Grades given the measurements: rows × realizations, or a single estimate for each row.

        A row whose grade the ensemble does not vary takes its measurement as it is.
        """
        prior = grades.reshape(len(grades), -1)
        varies = self._varies[measured.rows]
        updated = prior.copy()
        if varies.any():
            moved = self._moved(self._transform.to_scores(prior), Measured(*(part[varies] for part in measured)), seed)
            updated[self._varies] = self._transform.to_grades(moved)[self._varies]
        exact = ~varies | (measured.sd == 0)
        updated[measured.rows[exact]] = measured.grade[exact, None]
        return updated.reshape(grades.shape)
