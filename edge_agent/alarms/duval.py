"""Duval's triangle 1 (IEC 60599): the kind of fault, from the shares of three gases."""

FAULTS = {
    "PD": "partial discharge",
    "D1": "discharge of low energy",
    "D2": "discharge of high energy",
    "T1": "thermal fault below 300 °C",
    "T2": "thermal fault of 300 to 700 °C",
    "T3": "thermal fault above 700 °C",
    "DT": "mix of thermal and electrical faults",
}


def duval_zone(ch4_ppm: float, c2h4_ppm: float, c2h2_ppm: float) -> str:
    total_ppm = ch4_ppm + c2h4_ppm + c2h2_ppm
    ch4, c2h4, c2h2 = (100 * ppm / total_ppm for ppm in (ch4_ppm, c2h4_ppm, c2h2_ppm))
    if ch4 >= 98:
        return "PD"
    if c2h4 >= 50 and c2h2 < 15:
        return "T3"
    if c2h2 < 4:
        return "T1" if c2h4 < 20 else "T2"
    if c2h2 >= 13 and c2h4 < 23:
        return "D1"
    if c2h2 >= 29 or (c2h2 >= 13 and c2h4 < 40):
        return "D2"
    return "DT"
