"""Write profiles.csv: an invented year of hourly factors for Moorside's loads and plants.

python examples/moorside/make_profiles.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

SEED = 2025
HOURS = 8760
TIME_ZONE = "Europe/London"
LATITUDE = np.radians(54.0)
CUT_IN_M_S = 3.0
RATED_M_S = 13.0
CUT_OUT_M_S = 25.0


def correlated(random: np.random.Generator, memory_hours: float) -> np.ndarray:
    """A first-order autoregressive series with a mean of 0 and a variance of 1."""
    kept = np.exp(-1 / memory_hours)
    series = random.standard_normal(HOURS)
    for hour in range(1, HOURS):
        series[hour] = kept * series[hour - 1] + np.sqrt(1 - kept**2) * series[hour]
    return series


def winter(time: pd.DatetimeIndex) -> np.ndarray:
    """1 in the middle of January, and -1 in the middle of July."""
    return np.cos(2 * np.pi * (time.dayofyear.to_numpy() - 15) / 365)


def around(time: pd.DatetimeIndex, hour: float, width_hours: float) -> np.ndarray:
    """A bell around that hour of the clock."""
    return np.exp(-0.5 * ((time.hour.to_numpy() + 0.5 - hour) / width_hours) ** 2)


def homes(time: pd.DatetimeIndex, random: np.random.Generator) -> np.ndarray:
    day = 0.36 + 0.22 * around(time, 8, 1.3) + 0.2 * around(time, 13, 3) + 0.55 * around(time, 18.5, 2.2)
    return day * (1 + 0.22 * winter(time) + 0.04 * correlated(random, 72) + 0.02 * correlated(random, 1))


def farms(time: pd.DatetimeIndex, random: np.random.Generator) -> np.ndarray:
    """They milk at dawn and in the afternoon, and cool most in summer."""
    day = 0.4 + 0.55 * around(time, 6, 1.3) + 0.2 * around(time, 11, 3) + 0.5 * around(time, 16.5, 1.3)
    return day * (1 - 0.08 * winter(time) + 0.05 * correlated(random, 4))


def works(time: pd.DatetimeIndex, random: np.random.Generator) -> np.ndarray:
    is_shift = (time.dayofweek < 5) & (time.hour >= 7) & (time.hour < 17)
    return np.where(is_shift, 1.0, 0.3) * (1 + 0.04 * winter(time) + 0.05 * correlated(random, 3))


def solar(time: pd.DatetimeIndex, random: np.random.Generator) -> np.ndarray:
    """On the panels' peak power, which the sun at this latitude never gives."""
    utc = time.tz_convert("UTC")
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (utc.dayofyear.to_numpy() + 10) / 365)
    hour_angle = np.radians(15 * (utc.hour.to_numpy() + 0.5 - 12))
    height = np.sin(LATITUDE) * np.sin(declination) + np.cos(LATITUDE) * np.cos(declination) * np.cos(hour_angle)
    clear_sky = np.maximum(height, 0) ** 1.1
    cloud = 1.2 * correlated(random, 30) + 0.7 * correlated(random, 2) + 0.3 * winter(time)
    return clear_sky * (0.12 + 0.88 / (1 + np.exp(cloud)))


def wind(time: pd.DatetimeIndex, random: np.random.Generator) -> np.ndarray:
    """Speeds with a Rayleigh distribution, through the power curve of a farm."""
    speed_m_s = 4.7 * np.hypot(correlated(random, 40), correlated(random, 40)) * (1 + 0.17 * winter(time))
    curve = (speed_m_s**3 - CUT_IN_M_S**3) / (RATED_M_S**3 - CUT_IN_M_S**3)
    return np.tanh(1.25 * np.maximum(curve, 0)) * (speed_m_s < CUT_OUT_M_S)


def biogas(time: pd.DatetimeIndex, random: np.random.Generator) -> np.ndarray:
    """It runs nearly flat, but for ten days of maintenance in September."""
    is_running = (time.month != 9) | (time.day > 10)
    return is_running * np.minimum(0.92 + 0.03 * winter(time) + 0.03 * correlated(random, 100), 1)


def main() -> None:
    random = np.random.default_rng(SEED)
    time = pd.date_range("2025-01-01", periods=HOURS, freq="h", tz=TIME_ZONE)
    table = pd.DataFrame({"time": time.strftime("%Y-%m-%d %H:%M")})
    for load in (homes, farms, works):
        power = load(time, random)
        table[load.__name__] = power / power.max()
    for plant in (wind, solar, biogas):
        table[plant.__name__] = plant(time, random)
    table.round(3).to_csv(Path(__file__).with_name("profiles.csv"), index=False, float_format="%g", lineterminator="\n")


if __name__ == "__main__":
    main()
