"""A simulated load and climate whose true law is known. It shares no code with the calendar model."""

import numpy as np
from scipy.signal import lfilter

YEAR_H = 8766
START_S = 1_577_836_800  # 2020-01-01


def wander(random, count, sigma, memory_h):
    keep = np.exp(-1 / memory_h)
    noise = random.normal(0, sigma * np.sqrt(1 - keep**2), count)
    return lfilter([1], [1, -keep], noise, zi=[keep * random.normal(0, sigma)])[0]


def simulated_service(seed, years, mean_pu=0.7, growth_pct_y=1.0):
    """Hourly (start_s, load_pu, ambient_c): a winter peak, two peaks a day, weekends, weather and surges."""
    random = np.random.default_rng(seed)
    hour = np.arange(round(years * YEAR_H))
    winter, day = np.cos(2 * np.pi * (hour / YEAR_H - 0.04)), 2 * np.pi * (hour % 24) / 24
    weather_k = wander(random, len(hour), 3.5, 72)
    ambient_c = 14 - 9 * winter - 4 * np.cos(day - 0.8) + weather_k
    weekend = (hour // 24 + 2) % 7 >= 5
    shape = (1 + 0.1 * winter) * (1 - 0.2 * np.cos(day - 1) + 0.06 * np.cos(2 * day)) * (1 - 0.12 * weekend)
    starts = (random.random(len(hour)) < 25 / YEAR_H) * random.uniform(0.25, 0.45, len(hour))
    surges = np.convolve(starts, np.ones(3))[: len(hour)]
    load_pu = mean_pu * (shape - 0.008 * weather_k + wander(random, len(hour), 0.04, 10) + surges)
    return START_S + 3600.0 * hour, load_pu * (1 + growth_pct_y / 100) ** (hour / YEAR_H), ambient_c
