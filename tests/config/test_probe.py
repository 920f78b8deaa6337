"""The probe, on a simulated site that is right and a site file that is not."""

import pytest

from benchmarks.probe_notes import false_notes
from edge_agent import Monitor
from edge_agent.alarms.slips import SteadyOil
from edge_agent.cli.first_look import probe_doubts
from edge_agent.cli.main import main
from edge_agent.common.clock import Clock
from edge_agent.config.site import load_site, site_from
from edge_agent.config.toml_file import TomlFile
from simulators.plant import Plant
from simulators.site import SiteSimulator
from tests.support.commissioning import BY_HAND, FROM_REPORT, checked, site_text
from tests.support.tools import ROOT, free_port

BOX = """name = "Box"\nprotocol = "modbus"\n[points]
t1 = { table = "input", address = 0, type = "float32", unit = "degF" }
t2 = { table = "input", address = 2, type = "float32", unit = "degF" }
"""


def boxed(text):
    """With sensors whose names tell nothing."""
    text = text.replace("iec61850-transformer-monitor", "box.toml")
    return text.replace("monitor.ambient", "monitor.t1").replace("monitor.top_oil", "monitor.t2")


@pytest.fixture(params=[(BY_HAND, 0.77), (BY_HAND, 0.55), (FROM_REPORT, 0.9)], ids=["0.77", "0.55", "stages"])
def served(request, tmp_path):
    """The right file's text, while its unit is served, steady at 8 °C."""
    ratings, load_pu = request.param
    text = boxed(site_text(ratings, free_port(), free_port()))
    (tmp_path / "box.toml").write_text(BOX)
    (tmp_path / "celsius.toml").write_text(BOX.replace("degF", "degC"))
    (tmp_path / "oil.toml").write_text("degC".join(BOX.rsplit("degF", 1)))
    (tmp_path / "true.toml").write_text(text)
    site = load_site(tmp_path / "true.toml")
    with SiteSimulator(site, Clock()) as simulator:
        plant = simulator.plants["T1"] = Plant(site.transformers["T1"], load_pu=load_pu, ambient_c=8)
        plant.step = lambda *_: None
        yield text, load_pu


def test_each_slip_is_named_and_the_right_file_passes(served, tmp_path, capsys):
    text, load_pu = served
    path = tmp_path / "site.toml"
    code, result = checked(path, text, capsys, "--probe")
    look = result["readings"]["T1"]
    assert (code, result["notes"]) == (0, [])
    assert look["implied_load_pu"] == pytest.approx(load_pu, abs=0.04)
    assert look["rise_k"] == pytest.approx(look["model_rise_k"], abs=2)
    main(["check", str(path), "--probe"])
    block = capsys.readouterr().out.rpartition("\n\n")[2]
    assert all(
        words in block for words in ("T1 is at 0.", "meter.current_l3", "monitor.t2", "implies a load")
    )

    hv_rating = text.replace("_a = 1155", "_a = 210").replace("rated_kv = 20", "rated_kv = 110")
    for wrong, cause in [
        (text.replace("ct_ratio = 240", ""), "secondary amperes"),
        (text.replace("ratio = 240", "ratio = 43.6"), "implies"),
        (hv_rating, "HV or LV"),
        (text.replace("ratio = 240", "ratio = 1200"), "ct_ratio"),
        (text.replace(".t1", ".t0").replace(".t2", ".t1").replace(".t0", ".t2"), "swapped"),
        (text.replace("box.toml", "celsius.toml"), "oil and ambient look like °F"),
        *[(text.replace("box.toml", "oil.toml"), "looks like °F")] * (load_pu > 0.7),
    ]:
        notes = checked(path, wrong, capsys, "--probe")[1]["notes"]
        assert any(cause in note for note in notes), (cause, notes)


def test_few_right_sites_get_a_note_even_just_after_any_step_of_load():
    assert false_notes(range(1000)) <= 20


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"meter.voltage_l1": 63_500}, "reads 63.5 kV"),
        ({"meter.current_l2": 0}, "next to nothing"),
        ({"monitor.ambient": 68, "monitor.top_oil": 90}, "°F"),
        ({"meter.voltage_l1": 11_500}, ""),
    ],
)
def test_other_readings_that_give_a_slip_away(values, cause):
    site = site_from(TomlFile(ROOT / "site.toml", site_text(FROM_REPORT)))
    right = {"meter.current_l1": 900, "meter.current_l2": 900, "monitor.ambient": 8, "monitor.top_oil": 50}
    notes = probe_doubts(site, site.transformers["T1"], right | values)
    assert [cause in note for note in notes] == [True] * bool(cause)


@pytest.mark.parametrize("stage", [0, 1])
def test_the_steady_rise_is_the_kernels_and_has_its_inverse(stage):
    text = site_text(FROM_REPORT + "heat_run_loss_kw = 200\n")
    config = site_from(TomlFile(ROOT / "site.toml", text)).transformers["T1"]
    rise_k = Monitor(config).step(0, {"load_pu": 0.7, "ambient_c": 0, "cooling_stage": stage})["top_oil_c"]
    assert SteadyOil(config).rise_k(0.7, stage) == pytest.approx(rise_k, abs=0.01)
    assert SteadyOil(config).load_pu(rise_k, stage) == pytest.approx(0.7, abs=0.001)
