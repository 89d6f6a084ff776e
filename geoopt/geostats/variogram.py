"""Variogram models, with practical ranges and GSLIB's angles."""

import warnings
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator
from scipy.spatial.transform import Rotation

from geoopt.arrays import Floats, in_3d
from geoopt.errors import InputError
from geoopt.settings import NonNegative, Number, Positive, Settings

Shape = Literal["gaussian", "spherical", "exponential", "linear"]

SHAPES = {
    "gaussian": lambda h: 1 - np.exp(-3 * h**2),
    "spherical": lambda h: 1.5 * np.minimum(h, 1) - 0.5 * np.minimum(h, 1) ** 3,
    "exponential": lambda h: 1 - np.exp(-3 * h),
    "linear": lambda h: h,
}
"""γ of a unit sill, at a distance counted in practical ranges."""

# GSTools divides its length scale by this factor, so with it the length scale is the practical range.
_GSTOOLS = {"gaussian": ("Gaussian", 3**0.5), "spherical": ("Spherical", 1.0), "exponential": ("Exponential", 3.0)}


def axes_of(angles: ArrayLike) -> Floats:
    """The major, minor and vertical unit vectors, as rows, for GSLIB's azimuth, dip and plunge in degrees.

    >>> axes_of([90, 0, 0])[0].round(6) + 0
    array([1., 0., 0.])
    """
    azimuth, dip, plunge = np.asarray(angles, dtype=float)
    return np.asarray(Rotation.from_euler("ZYX", [90 - azimuth, -dip, plunge], degrees=True).as_matrix().T)


def ranges_and_angles(axes: Floats, ranges: Floats, flat: bool) -> tuple[Floats, Floats]:
    """The major, minor and vertical ranges, and GSLIB's angles, of ranges along any three axes (as rows).

    In ``flat`` data the third axis is the vertical, whose range means nothing.
    """
    major = int(ranges[: 2 if flat else 3].argmax())
    minor, vertical = sorted({0, 1, 2} - {major}, key=lambda axis: abs(axes[axis, 2]))
    first = axes[major] * (1 if axes[major, 0] >= 0 else -1)
    third = axes[vertical] * (1 if axes[vertical, 2] >= 0 else -1)
    turn = Rotation.from_matrix(np.array([first, np.cross(third, first), third]).T)
    with warnings.catch_warnings(action="ignore"):  # A vertical major axis has many equal sets of angles.
        yaw, pitch, roll = turn.as_euler("ZYX", True)
    return ranges[[major, minor, minor if flat else vertical]], np.round([(90 - yaw) % 360, -pitch, roll], 1) + 0.0


def short(value: float) -> float:
    """A fitted number to four digits, as it is shown and saved."""
    return float(f"{value:.4g}")


def _three_ranges(value: Any) -> Any:
    given = list(np.atleast_1d(value).tolist())
    return given + given[-1:] * (3 - len(given))


def _three_angles(value: Any) -> Any:
    given = list(np.atleast_1d(value).tolist())
    return given + [0.0] * (3 - len(given))


Ranges = Annotated[tuple[Positive, Positive, Positive], BeforeValidator(_three_ranges)]
Angles = Annotated[tuple[Number, Number, Number], BeforeValidator(_three_angles)]


class Ellipsoid(Settings):
    """An ellipsoid, as of a search for samples.

    Parameters
    ----------
    ranges
        Major, minor and vertical, in metres. One range means a sphere.
    angles
        GSLIB's azimuth, dip and plunge, in degrees.
    """

    ranges: Ranges
    angles: Angles = (0.0, 0.0, 0.0)

    @property
    def metric(self) -> Floats:
        """The matrix that maps the ellipsoid to the unit sphere: ``lags @ metric``."""
        return np.ascontiguousarray(axes_of(self.angles).T / np.array(self.ranges))


class Structure(Ellipsoid):
    """One nested structure. At its range it reaches 95% of its sill, or all of it if spherical or linear.

    Parameters
    ----------
    ranges
        Major, minor and vertical, in metres. One range means a sphere.
    angles
        GSLIB's azimuth, dip and plunge, in degrees.
    model
        "gaussian", "spherical", "exponential" or "linear".
    sill
        Its own share of the variance, in the squared unit of the values.
    """

    model: Shape = "gaussian"
    sill: Positive = 1.0

    def to_gstools(self, dim: int = 3) -> Any:
        """The same structure as a GSTools covariance model."""
        import gstools  # Late, since it is slow to import.

        if self.model == "linear":
            raise InputError("GSTools has no unbounded linear model")
        name, rescale = _GSTOOLS[self.model]
        yaw, pitch, roll = Rotation.from_matrix(axes_of(self.angles).T).as_euler("zyx")
        angles = [yaw, pitch, roll] if dim == 3 else np.radians(90 - self.angles[0])
        return getattr(gstools, name)(dim, var=self.sill, len_scale=self.ranges[:dim], angles=angles, rescale=rescale)


class Variogram(Settings):
    """A variogram model: how unlike two samples are expected to be, by the step from one to the other.

    Parameters
    ----------
    nugget
        The variance between samples that lie side by side, in the squared unit of the values.
    structures
        The nested structures that add to it with distance, as ``Structure`` or as dictionaries.

    Examples
    --------
    >>> model = Variogram(nugget=0.3, structures=[{"model": "spherical", "sill": 0.7, "ranges": 10}])
    >>> model([[0, 0], [1e-6, 0], [5, 0], [50, 0]]).round(3)
    array([0.   , 0.3  , 0.781, 1.   ])
    """

    nugget: NonNegative = 0.0
    structures: Annotated[tuple[Structure, ...], Field(max_length=8)] = ()

    @model_validator(mode="after")
    def _varies(self) -> "Variogram":
        if not self.sill:
            raise ValueError("a variogram needs a nugget or a structure")
        return self

    @property
    def sill(self) -> float:
        """The nugget and the sills of all the structures together."""
        return self.nugget + sum(structure.sill for structure in self.structures)

    @property
    def roughness(self) -> float:
        """The share of the sill that is not in Gaussian structures, which are perfectly smooth."""
        return 1 - sum(part.sill for part in self.structures if part.model == "gaussian") / self.sill

    @property
    def bounded(self) -> bool:
        """Whether it levels off, as simulation needs. A linear model does not."""
        return all(structure.model != "linear" for structure in self.structures)

    @property
    def metric(self) -> Floats:
        """What "nearest" means: the metric of the structure with the longest range."""
        longest = max(self.structures, key=lambda structure: max(structure.ranges), default=None)
        return np.eye(3) if longest is None else longest.metric

    def __call__(self, lags: ArrayLike) -> Floats:
        """γ at lag vectors, given as rows."""
        rows = in_3d(lags)
        gamma = self.nugget * rows.any(axis=1)
        for structure in self.structures:
            gamma = gamma + structure.sill * SHAPES[structure.model](np.linalg.norm(rows @ structure.metric, axis=1))
        return np.asarray(gamma)

    def to_gstools(self, dim: int = 3) -> Any:
        """The same model in GSTools, whose nested structures must share their axes and ratios of ranges."""
        import gstools  # Late, since it is slow to import.

        parts = [structure.to_gstools(dim) for structure in self.structures]
        if not parts:
            return gstools.Nugget(dim=dim, nugget=self.nugget)
        for part in parts[1:]:
            if not (np.allclose(part.anis, parts[0].anis, rtol=1e-3) and np.allclose(part.angles, parts[0].angles)):
                raise InputError("the structures differ in anisotropy; export each with Structure.to_gstools")
            part.anis, part.angles = parts[0].anis, parts[0].angles
        model = sum(parts[1:], parts[0])
        model.nugget = self.nugget
        return model

    def __str__(self) -> str:
        parts = [
            f"{s.sill:.3g} {s.model} (ranges {' / '.join(f'{r:.4g}' for r in s.ranges)} m, "
            f"angles {' / '.join(f'{a:.0f}' for a in s.angles)}°)"
            for s in self.structures
        ]
        return " + ".join([f"nugget {self.nugget:.3g}", *parts])


def turned(model: Variogram, rotation: Floats) -> Variogram:
    """The same model with its axes turned, as ``axes @ rotation``."""
    structures = []
    for part in model.structures:
        ranges, angles = ranges_and_angles(axes_of(part.angles) @ rotation, np.array(part.ranges), flat=False)
        structures.append(Structure(model=part.model, sill=part.sill, ranges=ranges, angles=angles))
    return Variogram(nugget=model.nugget, structures=tuple(structures))
