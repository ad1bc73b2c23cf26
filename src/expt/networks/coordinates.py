"""The user's coordinates, and the plane in km in which the problems work."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

EQUATOR_KM = 6378.137  # WGS 84
ECCENTRICITY_SQUARED = 0.00669437999


@dataclass(frozen=True)
class Plane:
    """Coordinates that were plane already: in km, in m, or in a unit that the file does not name."""

    unit: str = "km"

    def to_user(self, xy: Float[np.ndarray, "points 2"]) -> dict[str, Float[np.ndarray, " points"]]:
        scale, suffix = 1000.0 if self.unit == "m" else 1.0, f"_{self.unit}" if self.unit else ""
        return {f"x{suffix}": xy[:, 0] * scale, f"y{suffix}": xy[:, 1] * scale}


@dataclass(frozen=True)
class Globe:
    """Degrees, in an azimuthal equidistant projection scaled to the ellipsoid at its centre."""

    longitude_rad: float
    latitude_rad: float
    unit: str = "degrees"

    @classmethod
    def around(cls, degrees: Float[np.ndarray, "points 2"]) -> "Globe":
        longitude, latitude = np.radians(degrees).T
        # The mean of directions, since that of longitudes fails across the date line.
        return cls(float(np.angle(np.exp(1j * longitude).mean())), float(latitude.mean()))

    @property
    def _radii_km(self) -> Float[np.ndarray, " 2"]:
        w = 1 - ECCENTRICITY_SQUARED * np.sin(self.latitude_rad) ** 2
        return EQUATOR_KM * np.array([w**-0.5, (1 - ECCENTRICITY_SQUARED) * w**-1.5])

    def to_km(self, degrees: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, "points 2"]:
        east, north = np.radians(degrees[:, 0]) - self.longitude_rad, np.radians(degrees[:, 1])
        sin0, cos0 = np.sin(self.latitude_rad), np.cos(self.latitude_rad)
        x = np.cos(north) * np.sin(east)
        y = cos0 * np.sin(north) - sin0 * np.cos(north) * np.cos(east)
        arc = np.arctan2(np.hypot(x, y), sin0 * np.sin(north) + cos0 * np.cos(north) * np.cos(east))
        return np.column_stack([x, y]) / np.sinc(arc / np.pi)[:, None] * self._radii_km

    def to_user(self, xy: Float[np.ndarray, "points 2"]) -> dict[str, Float[np.ndarray, " points"]]:
        x, y = (xy / self._radii_km).T
        arc, sin0, cos0 = np.hypot(x, y), np.sin(self.latitude_rad), np.cos(self.latitude_rad)
        shrink = np.sinc(arc / np.pi)
        latitude = np.arcsin(np.cos(arc) * sin0 + y * shrink * cos0)
        longitude = self.longitude_rad + np.arctan2(x * shrink, cos0 * np.cos(arc) - y * shrink * sin0)
        return {"longitude": (np.degrees(longitude) + 180) % 360 - 180, "latitude": np.degrees(latitude)}


Frame = Plane | Globe


def distances(a: Float[np.ndarray, "a 2"], b: Float[np.ndarray, "b 2"]) -> Float[np.ndarray, "a b"]:
    return np.sqrt((a[:, None, 0] - b[None, :, 0]) ** 2 + (a[:, None, 1] - b[None, :, 1]) ** 2)
