"""IEEE C57.104-2019, tables 1 and 2: the 90th and 95th percentiles of dissolved gas, in ppm."""

# By age: unknown, under 10 years, 10 to 30, over 30. "sealed" is O2/N2 of 0.2 or less.
_PERCENTILES: dict[tuple[str, str], tuple[tuple[int, ...], tuple[int, ...]]] = {
    ("sealed", "h2_ppm"): ((80, 75, 75, 100), (200, 200, 200, 200)),
    ("sealed", "ch4_ppm"): ((90, 45, 90, 110), (150, 100, 150, 200)),
    ("sealed", "c2h6_ppm"): ((90, 30, 90, 150), (175, 70, 175, 250)),
    ("sealed", "c2h4_ppm"): ((50, 20, 50, 90), (100, 40, 95, 175)),
    ("sealed", "c2h2_ppm"): ((1, 1, 1, 1), (2, 2, 2, 4)),
    ("sealed", "co_ppm"): ((900, 900, 900, 900), (1100, 1100, 1100, 1100)),
    ("sealed", "co2_ppm"): ((9000, 5000, 10_000, 10_000), (12_500, 7000, 14_000, 14_000)),
    ("open", "h2_ppm"): ((40, 40, 40, 40), (90, 90, 90, 90)),
    ("open", "ch4_ppm"): ((20, 20, 20, 20), (50, 60, 60, 30)),
    ("open", "c2h6_ppm"): ((15, 15, 15, 15), (40, 30, 40, 40)),
    ("open", "c2h4_ppm"): ((50, 25, 60, 60), (100, 80, 125, 125)),
    ("open", "c2h2_ppm"): ((2, 2, 2, 2), (7, 7, 7, 7)),
    ("open", "co_ppm"): ((500, 500, 500, 500), (600, 600, 600, 600)),
    ("open", "co2_ppm"): ((5000, 3500, 5500, 5500), (7000, 5000, 8000, 8000)),
}


def gas_levels_ppm(gas: str, breathing: str, age_y: float | None) -> tuple[int, int]:
    column = 0 if age_y is None else 1 if age_y < 10 else 2 if age_y <= 30 else 3
    p90, p95 = _PERCENTILES[breathing, gas]
    return p90[column], p95[column]
