"""What is allowed in a site file, but more often a slip than meant. `check` prints these."""

from collections import Counter
from collections.abc import Iterator
from datetime import date

from edge_agent.config.alarms import GAS_SIGNALS
from edge_agent.config.transformer import TransformerConfig

_SEPARATE_SENSORS = ("ambient_c", "top_oil_c", "bottom_oil_c", "hot_spot_c")


def doubts(config: TransformerConfig, today: date) -> list[str]:
    return [*_about_ratings(config, today), *_about_wiring(config)]


def _about_ratings(config: TransformerConfig, today: date) -> Iterator[str]:
    own_gradients = config.windings and all(w.given_gradient_k() for w in config.windings.values())
    given = {
        "top_oil_rise_k": config.top_oil_rise_k or (config.stages and config.stages[-1].top_oil_rise_k),
        "hot_spot_gradient_k": config.given_gradient_k()
        or own_gradients
        or (config.stages and config.stages[-1].given_gradient_k()),
        "loss_ratio": config.loss_ratio or config.no_load_loss_kw,
    }
    constants = config.constants()
    if typical := [f"{key} = {getattr(constants, key):g}" for key, value in given.items() if not value]:
        yield f"typical values stand in for the test report's: {', '.join(typical)}."
    if constants.loss_ratio < 1:
        yield f"the loss ratio is only {constants.loss_ratio:.3g}. It is load loss over no-load loss."
    if config.commissioned and config.commissioned > today:
        yield f"commissioned = {config.commissioned} is in the future."


def _about_wiring(config: TransformerConfig) -> Iterator[str]:
    if not config.inputs:
        yield "no inputs yet. Logs can be studied, but `run` needs them."
    for name, points in config.inputs.items():
        for point in (point for point, count in Counter(points).items() if count > 1):
            yield f"{name} lists {point} more than once. Is a phase or probe missing?"
    first_use: dict[str, str] = {}
    for name in _SEPARATE_SENSORS:
        for point in dict.fromkeys(config.inputs.get(name, ())):
            if first_use.setdefault(point, name) != name:
                yield f"{point} feeds both {first_use[point]} and {name}."
    for name in config.signals:
        gas = f"{name.lower().removesuffix('_ppm')}_ppm"
        if gas in GAS_SIGNALS and gas not in config.signals:
            yield f"the signal {name} gets no gas diagnosis unless it is named {gas}."
