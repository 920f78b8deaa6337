"""The transformer as one body: dθ/dt = P/C - (θ - θa)/(C R) (Poliakov and Vasylevskyi 2022, eq. 3)."""

from edge_agent.config.spec import TransformerSpec


def heat_balance(loss_kw: float, rise_k: float, time_constant_min: float) -> dict[str, float]:
    """From a steady rise at a known loss, and the time to 63 % of it."""
    resistance_k_per_w = rise_k / (1000 * loss_kw)
    return {
        "thermal_resistance_k_per_w": resistance_k_per_w,
        "heat_capacity_j_per_k": 60 * time_constant_min / resistance_k_per_w,
    }


def rated_loss_kw(spec: TransformerSpec) -> float | None:
    """The loss at which full cooling gives the rated rise, if the site file has the losses."""
    if not (load_kw := spec.total_load_loss_kw()):
        return None
    no_load_kw = load_kw / spec.constants().loss_ratio
    if spec.heat_run_loss_kw:
        load_kw = spec.heat_run_loss_kw - no_load_kw
    return no_load_kw + load_kw * spec.stage_ratings_pu()[-1] ** 2
