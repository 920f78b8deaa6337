"""An assessment in words, for the terminal and the report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from edge_agent.studies.method import Method

Figures = list[tuple[str, str]]


@dataclass(frozen=True)
class Section:
    title: str
    figures: Figures  # (label, text); none if the method is missing, and then the note says why
    assumptions: list[str]
    notes: list[str]


def describe(methods: Mapping[str, Method]) -> list[Section]:
    sections = []
    for name, (title, figures) in _METHODS.items():
        method = methods[name]
        if not method["available"]:
            sections.append(Section(title, [], [], [method["reason"]]))
            continue
        dated = f"{title}, as of {method['as_of']}" if method.get("as_of") else title
        sections.append(Section(dated, figures(method), method["assumptions"], method["notes"]))
    return sections


def _years(years: float | None) -> str:
    return "not known" if years is None else f"{years:,.1f} years"


def _share(fraction: float) -> str:
    return f"{100 * fraction:.1f} %"


def _thermal(method: Method) -> Figures:
    return [
        (
            "Loss of life",
            f"{method['loss_of_life_h']:,.1f} h, {method['loss_of_life_pct']:.2f} % of normal life",
        ),
        ("Mean ageing rate", f"{method['equivalent_ageing']:.3g}, over {method['followed_h']:,.0f} h"),
    ]


def _layered(method: Method) -> Figures:
    return [
        ("Loss of life", f"{method['loss_of_life_h']:,.1f} h, in layer {method['worst_layer']}"),
        ("Consumed in all", _share(method["consumed_fraction"])),
        ("Paper moisture", f"{method['paper_moisture_pct']:.2f} %"),
        ("Acid number", f"{method['acid_number_mg_koh_g']:.3f} mg KOH/g"),
    ]


def _dp(method: Method) -> Figures:
    figures = []
    if method["measured"] is not None:
        figures += [
            ("Measured", f"{method['measured']:.0f}"),
            ("Consumed", _share(method["consumed_fraction"])),
            ("Remaining", _years(method["remaining_y"])),
        ]
    if method["model"] is not None:
        figures.append(("Model, at the end of the history", f"{method['model']:.0f}"))
    return figures


def _resistance(method: Method) -> Figures:
    readings = (method[f"{which}_mohm"] for which in ("first", "latest", "end_of_life"))
    figures = [
        ("First, latest, end of life", ", ".join(f"{mohm:,.0f} MΩ" for mohm in readings)),
        ("Consumed", f"{_share(method['consumed_fraction'])}, {_years(method['consumed_life_y'])}"),
        ("Remaining", _years(method["remaining_life_y"])),
        ("To end of life, at this fall", _years(method["years_to_end_of_life"])),
    ]
    for kind, law in (("dakin", "{a:.2f} + {b:.0f}/T"), ("montsinger", "{a:.2f} - {b:.4f} θ")):
        if line := method[kind]:
            slope = "fitted" if line["slope_fitted"] else "assumed"
            text = (
                f"{_years(line['remaining_life_y'])} remain; ln(life/h) = {law.format(**line)}, slope {slope}"
            )
            figures.append((f"{kind.title()} line", text))
    return figures


def _low_load(method: Method) -> Figures:
    return [
        (
            f"Year to {year['to']}",
            f"{year['corrected_h']:,.0f} h, beside the standard's {year['thermal_h']:,.1f} h",
        )
        for year in method["years"]
    ]


def _state_index(method: Method) -> Figures:
    figures = [
        ("Index", f"{method['index']:g}, at {_years(method['age_y'])}"),
        ("Marginal life", _years(method["marginal_life_y"])),
        ("Remaining", _years(method["remaining_y"])),
    ]
    for name in ("linear", "general"):
        model = method[name]
        lives = ", ".join(f"{future} {_years(life_y)}" for future, life_y in model["marginal_life_y"].items())
        figures += [
            (f"{name.title()} model", f"wear {model['wear']:.2f}, {_years(model['spent_y'])} spent"),
            ("  marginal life", lives),
        ]
    return figures


def _unevenness(method: Method) -> Figures:
    worst = method["worst_case"]
    where = (
        "oil spread {oil_spread_k:g} K, top moisture {top_moisture_pct:g} %, spread {moisture_spread_pct:g} %"
    )
    figures = [] if method["f_now"] is None else [("F now", f"{method['f_now']:.3f}")]
    return [
        *figures,
        ("Worst F", f"{worst['f']:.4f} at layer {worst['layer']}, {worst['life_lost_pct']:.2f} % less life"),
        ("  at", where.format(**worst)),
    ]


_METHODS: dict[str, tuple[str, Callable[[Method], Figures]]] = {
    "thermal": ("Thermal loss of life", _thermal),
    "layered": ("Layered loss of life", _layered),
    "dp": ("Degree of polymerisation", _dp),
    "insulation_resistance": ("Insulation resistance", _resistance),
    "low_load_correction": ("Low-load correction", _low_load),
    "state_index": ("State index", _state_index),
    "unevenness": ("Unevenness", _unevenness),
}
