"""The structs that kernels read and write. Importing this does not load numba."""

from typing import Any

import numpy as np

from edge_agent.fields.sample import RESULTS

Struct = Any  # one element of a structured array, whose fields numba makes attributes

LANES = 16  # layers worked on at once
MAX_LAYERS = 64
MAX_WINDINGS = 3
MAX_STAGES = 4
MAX_TAPS = 64
DAY_PARTS = 12  # of the usual day
TERMS = 9  # that are learned of the oil
LEAST_RISE_K = 8.0  # an excess over a smaller rise says more of sun and sensors than of the cooling
EXACT, EULER, RK2, RK4 = range(4)
ZERO_C_K = 273.0  # as the loading guides round it
DIFFUSION_ACTIVATION_K = 8074.0
DRIEST_PCT = 1e-3
LEAST_GRADIENT_K = 0.5  # in Annex G, where a winding with none would need endless steps
HOUR_S = 3600.0
_LINE_BYTES = 64
NO_TIME_S = 1e30
YEAR_S = 365.25 * 24 * HOUR_S


def struct(*floats: str, **others: Any) -> np.dtype[Any]:
    """Floats by name, then other fields by type, or by (type, length)."""
    fields = [(name, np.float64) for name in floats] + list(others.items())
    return np.dtype((np.record, fields), align=True)


def _lined_up(*floats: str, **others: Any) -> np.dtype[Any]:
    """A struct whose large fields start on cache lines: a block of layers that straddles two loads slowly."""
    plain = struct(*floats, **others)
    names = sorted(plain.names or (), key=lambda name: plain[name].itemsize % _LINE_BYTES > 0)
    fields = [(name, plain[name]) for name in names]
    return struct(**dict(fields), padding=(np.float64, 8 - plain.itemsize % _LINE_BYTES // 8))


def new_struct(dtype: np.dtype[Any]) -> Any:
    """An array of one struct, of zeros, that starts on a cache line."""
    room = np.zeros(dtype.itemsize + _LINE_BYTES, np.uint8)
    return np.ndarray(1, dtype, room, -room.ctypes.data % _LINE_BYTES)


def copy_struct(array: Any) -> Any:
    twin = new_struct(array.dtype)
    twin.view(np.float64)[:] = array.view(np.float64)
    return twin


# Spare places in the last block repeat the top layer, so that a least or a greatest needs no mask.
_BY_LAYER = (np.float64, MAX_LAYERS)
_BY_WINDING = (np.float64, MAX_WINDINGS)

# Annex G's rated state. Temperatures that only set a resistance or a viscosity are kept as reciprocals.
ANNEX_G_WINDING = struct(
    "loss",
    "stray_loss",
    "gradient_k",  # of the mean winding over its ducts' mean oil
    "duct_k",  # from bottom oil to the top of the ducts
    "duct_over_top_k",
    "mean_share",  # of the hot spot's gradient: the mean winding's over the tank's mean oil
    "heating_k_per_s",  # with no cooling, as is the next
    "hot_heating_k_per_s",
    "per_resistance",
    "per_hot_resistance",
    "per_film_k",
    "per_hot_film_k",
)
ANNEX_G_STAGE = struct(
    "duct_exponent",
    "spread_exponent",
    "film_exponent",  # a gradient goes as this power of its heat flow
    "film_k",  # and heat flow as exp(-this / T)
    winding=(ANNEX_G_WINDING, MAX_WINDINGS),
)

STAGE = struct(
    "rating_pu",
    "per_rating",
    "per_rated_loss",
    "rise_k",
    "oil_exponent",
    "winding_exponent",
    "k21",
    "oil_lag_s",  # k11 x the oil time constant
    "flow_lag_s",  # the oil time constant / k22
    "bottom_fraction",
    "on_c",
    "off_c",
    gradient_k=_BY_WINDING,
    winding_lag_s=_BY_WINDING,  # k22 x the winding time constant
    annex_g=ANNEX_G_STAGE,
)

MODEL = _lined_up(
    "core_loss",  # losses are in any one unit
    "viscosity_exponent",
    "viscosity_k",
    "eddy_fraction",
    "stray_fraction",
    "hot_spot_eddy_share",  # of the loss there
    "conductor_k",
    "rated_ambient_c",
    "max_variance_k2",  # of the hot spot within one sub-step
    "ageing_per_k",  # ln V = per_k x hot spot - activation_k / T + offset
    "ageing_activation_k",
    "ageing_offset",
    "dp_activation_k",
    "normal_life_h",
    "log_base_moisture",
    "driest_ageing_pct",  # drier paper ages no more slowly
    "base_acid",
    "acid_per_s",
    "log_diffusion",  # of the paper's rate of approach to equilibrium, less its terms in W and T
    "ppm_per_pct",  # rise in the oil's water when one layer gives up 1 %
    "ingress_ppm_per_s",
    "solubility_a",
    "solubility_b_k",
    "log_pressure_torr",
    "dissolved_gas_k",  # the gas term of Oommen's equation, in dry paper
    "initial_top_oil_c",  # NaN for a steady state, as is the next
    "initial_gradient_k",
    "hold_s",
    "learns",
    "cooling_excess_k",
    "cooling_excess_share",
    "energised_above_v",
    "initial_moisture_pct",
    solver=np.int64,
    nonlinear=np.int64,  # Susa's model, or the next
    annex_g=np.int64,
    windings=np.int64,
    layers=np.int64,
    stages=np.int64,
    taps=np.int64,
    thermostat=np.int64,
    stages_follow_hot_spot=np.int64,
    moisture_sensor_at_bottom=np.int64,
    dp_rates_per_h=(np.float64, 3),  # at 0.5, 1.5 and 3.5 % of water
    load_loss=_BY_WINDING,
    tap_position=(np.float64, MAX_TAPS),
    tap_factor=(np.float64, MAX_TAPS),
    oil_share=_BY_LAYER,  # of the rise from bottom oil to top oil
    weight=_BY_LAYER,  # 1, or 0 in a spare place
    number=_BY_LAYER,
    stage=(STAGE, MAX_STAGES),
)

# A temperature that a sensor may pin. Unpinned, it is the model's plus an offset that fades.
ESTIMATE = struct("value_c", "offset_k", "measured", "ever_measured", "handover_k", "handover_s")
# Kahan's compensated sum.
SUM = struct("total", "carry")
# What one sub-step leaves of a first-order lag's distance from its target: at its end, and on average.
DECAY = struct("end", "average")
# Annex G's stores of heat. They hold for `top_c` and the cooling stage, here counted from 1.
STORES = struct("mean_c", "top_c", "spread_k", "stage_number", winding_c=_BY_WINDING)
# `eddy` is F_HL - 1 and `stray` is F_STR - 1. With no input `fitted`, they stay as they are.
HARMONICS = struct("eddy", "stray", "estimated", "usual_eddy", "usual_stray", "usual_weight", "fitted")
_BY_STORE = (np.float64, 1 + 2 * MAX_WINDINGS)  # the oil, each hot spot, then Annex G's mean windings

WINDING = _lined_up(
    "load_pu",
    "usual_load_pu2",
    "gradient_k",  # the model's, as is the next
    "flow_k",  # the steady gradient, lagged as the oil's flow is
    "hot_spot_model_c",
    "steady_gradient_k",
    "next_gradient_k",
    "next_flow_k",
    "mean_gradient_k",
    "variance_k2",
    "mean_hot_spot_c",
    "covariance_self",
    "covariance_oil",
    "covariance_flow",
    "log_heat_flow",
    decay=DECAY,
    hot_spot=ESTIMATE,
    life_h=SUM,
    temperature_c=_BY_LAYER,  # set by `observe`
    moisture_pct=_BY_LAYER,
    layer_life_h=_BY_LAYER,
    layer_life_carry=_BY_LAYER,
    inverse_dp=_BY_LAYER,
    uptake_pct=_BY_LAYER,
    uptake_slope_pct=_BY_LAYER,
    log_thermal_rate=_BY_LAYER,  # a sub-step's, from heat alone
    rate_per_pct=_BY_LAYER,  # its whole ageing rate, over the moisture at its start
    dp_factor=_BY_LAYER,  # its e^(-E/RT)
    worst=np.float64,
)

# How the oil departs from its model. It is saved in this order, so a new field needs a place in state.py.
LEARNED = struct(
    "ratings",  # a checksum of those that it was learned on
    "begun",  # negative while no top oil is fitted
    "age_s",  # of learning
    "correction_k",  # on the model's top oil
    "expected_c",
    "tick_s",  # since it last looked; the next two are over that time
    "driven_s",
    "ambient_sum",
    "ambient_c",  # lagged as the oil is
    "rise_k",  # the model's, over that
    "slow_rise_k",
    "highest_rise_k",  # that the weights have seen, and the next two that the kept ones had
    "newer_highest_k",
    "older_highest_k",
    "departure_k",
    "was_judged",
    "unread_s",
    "shown_excess_k",  # where the departure is heading, and the next where the rise is
    "shown_rise_k",
    "lowest_k",  # departure, before learning began
    "reference_k",  # the departure that the older weights predict
    "variance_k2",  # of that prediction's error
    "kept_s",  # since the newer weights were kept
    "unseen_k",  # how much heat the model may have missed
    "excused_k",  # how much of the oil's excess is put down to that
    "excuse_s",
    "over_s",
    "slowly_over_s",
    "calm_s",
    "fault",
    "fault_s",
    "fault_share",  # of the rise
    "fault_departure_k",  # over the baseline
    "baseline_k",  # the mean departure of the first weeks, and the next their mean rise
    "baseline_rise_k",
    "mean_k",  # the same two of the last days
    "mean_rise_k",
    "rise_by_rise",  # covariances over those days; the pace is the rise less the slow rise
    "rise_by_pace",
    "pace_by_pace",
    "rise_by_departure",
    "pace_by_departure",
    "failed_stage",  # the cooling stage that ran under a fault, or 0
    "proven_s",  # for which it has cooled since
    weights=(np.float64, TERMS),
    newer=(np.float64, TERMS - 1),  # the weights as they were, as are the next two
    older=(np.float64, TERMS - 1),
    usual=(np.float64, TERMS - 1),
    covariance=(np.float64, TERMS * TERMS),
    terms=(np.float64, TERMS),
    gain=(np.float64, TERMS),
)

# Figures that follow from the state; see `observe`.
REPORT = struct(*(name for name, result in RESULTS.items() if not result.at), "worst_winding", "worst_layer")

# Floats only, so that the state is also a flat array: to copy, to save and to pick results from.
STATE = _lined_up(
    "started",
    "time_s",  # of the last row of a run, from which the next run carries on; NO_TIME_S after a single step
    "load_pu",
    "ambient_c",
    "energised",
    "tap_factor",
    "stage",
    "stage_given",
    "oil_model_c",
    "oil_ppm",
    "oil_ppm_measured",
    "moisture_origin",
    "acid",
    "log_acid_factor",
    "followed_s",
    "inherited_life_h",
    "step_life_h",
    "estimated",
    "estimated_s",
    "usual_load_pu2",
    "usual_load_s",
    "usual_ambient_c",
    "usual_ambient_s",
    "oil_guess",  # the share of the oil's temperature that rests on a guessed load, as is the next
    "winding_guess",
    "ages_normally_at_most",
    "steady_oil_c",
    "next_oil_c",
    "mean_oil_c",
    "decay_step_s",  # with the next two, what the decays and covariances were worked out for
    "decay_stage",
    "decay_solver",
    "covariance_oil",
    "covariance_flow",
    "covariance_oil_flow",
    oil_decay=DECAY,
    flow_decay=DECAY,
    top_oil=ESTIMATE,
    bottom_oil=ESTIMATE,
    life_h=SUM,
    estimated_life_h=SUM,
    report=REPORT,
    learned=LEARNED,
    day_load_pu2=(np.float64, DAY_PARTS),  # the usual day
    day_ambient_k=(np.float64, DAY_PARTS),
    harmonics=HARMONICS,
    annex_g=STORES,
    next_annex_g=STORES,
    at_c=_BY_STORE,  # with the next three, the Runge-Kutta steps' workspace
    trial_c=_BY_STORE,
    slope=_BY_STORE,
    change_k=_BY_STORE,
    winding=(WINDING, MAX_WINDINGS),
)
# Where the paper's moisture came from. A sensor's first reading replaces only an assumed one.
MOISTURE_ASSUMED, MOISTURE_MEAN_GIVEN, MOISTURE_KNOWN = 0.0, 1.0, 2.0


def flat_index(path: str) -> int:
    """Where a field such as "winding.1.moisture_pct.0" lies in the flat state."""
    dtype: np.dtype[Any] = STATE
    offset = 0
    for part in path.split("."):
        if dtype.fields:
            dtype, inner = dtype.fields[part][:2]
            offset += inner
        else:
            dtype = dtype.base
            offset += int(part) * dtype.itemsize
    return offset // 8
