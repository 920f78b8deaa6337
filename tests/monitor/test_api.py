"""Stepping, running, saving and correcting."""

import subprocess
import sys
import zlib

import numpy as np
import pytest

import edge_agent
from edge_agent import InputError, Monitor, Series, TransformerSpec
from edge_agent.monitor.state import summary, unpack
from tests.support.physics import HOUR, NAN, THREE_WINDINGS, TWO_STAGES, monitor, series

RATED = {"load_pu": 1, "ambient_c": 20}
THREE = {"windings": THREE_WINDINGS, "no_load_loss_kw": 40}
LIFE = ("loss_of_life_h", "layered_loss_of_life_h", "dp")
# Saved by the first release: two layers, after ten hours at rated load. It must load for ever.
FORMAT_1 = (
    "78da7375f40d66644863a8562acfcc4bc9cc4b2f56b28a56528ad551ca49ac4c2d02f28c7494f2f28b721373e27332d352e3"
    "3394ac0c2d0c8040472933afa0b404a8a25a29273f3125bea01428a5a394989b94999a57129f0ce695e417c4e767e68079b5"
    "b50c60a0e2c0800d4c79885d1c037cb07fd5b3c032d24ed30dc687d0260ea87c180d03410e0724edf594d9a41c7099bbcf90"
    "05c91d260ea8fc200774f5d8ed6160484f03011722fd03032a04ccb77240a11b228836ff8ee713be65ab541d66241cc9def7"
    "d1044ddf853dfbba95ab372407d8279c9c6d1e921a60af15aef26df3fd4ff6778e3b6e9ceef0ca1e7b380791e83f42c08440"
    "ba08c24113567faefbe61f004d1b66e8"
)


def noisy_log(rows=400):
    random = np.random.default_rng(3)
    inputs = {
        "load_pu": random.uniform(0.3, 1.3, (rows, 3)),
        "ambient_c": random.normal(15, 2, rows),
        "top_oil_c": random.normal(70, 6, rows),
        "hot_spot_c": random.normal(90, 10, (rows, 4)),
    }
    for values in inputs.values():
        values[random.random(values.shape) < 0.3] = NAN
    return series(45, **inputs)


def aged(**keys):
    unit = monitor(**keys)
    unit.step(0, RATED)
    unit.step(1000 * HOUR, RATED)
    return unit


def test_the_api_loads_numba_only_when_used():
    code = "import sys, edge_agent.monitor.state; from edge_agent import *"
    light = "import sys, edge_agent.monitor.state; from edge_agent import Sample, Series, TransformerSpec"
    for source, loaded in ((light, "False False"), (code, "True False")):
        source += "; print('numba' in sys.modules, 'scipy' in sys.modules)"
        assert subprocess.check_output([sys.executable, "-c", source], text=True).strip() == loaded
    assert all(getattr(edge_agent, name).__name__ == name for name in edge_agent.__all__)


def test_steps_arrays_and_parts_of_arrays_give_the_same():
    log, (whole, stepped, parted) = noisy_log(), (monitor(stages=TWO_STAGES) for _ in range(3))
    done = []
    results = whole.run(log, done.append)
    for row in range(len(log.time_s)):
        sample = stepped.step(45, {name: values[row] for name, values in log.inputs.items()})
        assert sample["hot_spot_c"] == pytest.approx(results["hot_spot_c"][row], abs=0.00501)
    for part in np.array_split(np.arange(len(log.time_s)), 7):
        parted = Monitor(parted.spec, parted.save())
        parted.run(Series(log.time_s[part], {name: v[part] for name, v in log.inputs.items()}), fields=[])
    assert parted.save() == whole.save()
    assert stepped.latest() == whole.latest() and summary(stepped.save()) == summary(whole.save())
    assert sum(done) == len(log.time_s)


def test_a_column_is_the_same_when_asked_for_alone():
    everything = monitor(**THREE).run(noisy_log(30))
    for name, column in everything.items():
        assert monitor(**THREE).run(noisy_log(30), fields=[name])[name].tolist() == column.tolist(), name


def test_a_projection_starts_from_the_measurements_and_leaves_the_monitor_alone():
    unit = monitor()
    unit.step(0, RATED | {"top_oil_c": 85})
    before, twin = unit.save(), unit.copy()
    results = unit.project(60, [1.3] * 30, 25)
    assert results["top_oil_c"][0] == pytest.approx(85, abs=0.3)
    for hot_spot_c in results["hot_spot_c"]:
        assert twin.step(60, {"load_pu": 1.3, "ambient_c": 25})["hot_spot_c"] == round(hot_spot_c, 2)
    assert unit.save() == before


@pytest.mark.parametrize(
    "change",
    [
        {"layers": 3},
        {"layers": 40},
        {"layers": 1},
        {"thermal_model": "susa"},
        {"paper": "upgraded"},
        {"stages": TWO_STAGES},
        THREE,
    ],
)
def test_changed_ratings_keep_consumed_life_in_both_directions(change):
    for old, new in (({}, change), (change, {})):
        unit = aged(**old, paper_moisture_pct=[4, 0.5])
        changed = Monitor(TransformerSpec(**new), unit.save())
        assert [changed.latest()[name] for name in LIFE] == [unit.latest()[name] for name in LIFE]
        assert changed.step(60, RATED)["loss_of_life_h"] > unit.latest()["loss_of_life_h"]


def test_starting_conditions_added_later_count_once_and_never_give_life_back():
    spec = TransformerSpec(initial_loss_of_life_h=5000, paper_moisture_pct=2, acid_number_mg_koh_g=0.2)
    saved = Monitor(spec, Monitor(spec, aged().save()).save()).save()
    life = summary(Monitor(TransformerSpec(), saved).save())
    names = ("loss_of_life_h", "equivalent_ageing", "paper_moisture_pct", "acid_number_mg_koh_g")
    assert [life[name] for name in names] == pytest.approx([6000, 1, 2, 0.2])


def test_a_state_of_format_1_loads():
    unit = Monitor(TransformerSpec(layers=2), zlib.decompress(bytes.fromhex(FORMAT_1)))
    sample = unit.step(HOUR, RATED | {"top_oil_c": 72})
    assert (sample["loss_of_life_h"], sample["hot_spot_c"], sample["paper_moisture_pct"]) == (11, 98, 1)


def test_a_damaged_or_newer_state_is_refused():
    saved = aged().save()
    assert len(saved) < 1100 + (26 + 124) * 8  # with the usual day, and what is learned of the oil
    for damaged in (b"", saved[:-9], saved[:200] + b"\x55" + saved[201:]):
        with pytest.raises(InputError, match="damaged"):
            summary(damaged)
    newer = saved[:4] + b"\x63" + saved[5:-4]
    with pytest.raises(InputError, match="newer format"):
        Monitor(TransformerSpec(), newer + zlib.crc32(newer).to_bytes(4, "little"))


def test_corrections_change_the_condition_but_not_the_history():
    unit = aged()
    before = unit.latest()
    unit.correct(dp=450, paper_moisture_pct=0.5, acid_number_mg_koh_g=0.3)
    after = unit.latest()
    assert (after["dp"], after["paper_moisture_pct"]) == (450, 0.5)
    assert after["layers"]["dp"][0] > 450
    assert after["layers"]["loss_of_life_h"] == before["layers"]["loss_of_life_h"]
    gained_h = unit.step(HOUR, RATED)["layered_loss_of_life_h"] - after["layered_loss_of_life_h"]
    assert gained_h == pytest.approx(
        3**2.05 * (after["layers"]["moisture_pct"][-1] / 0.5) ** 1.493, rel=0.005
    )
    for wrong in ({"dp": NAN}, {"dp": 0}, {"paper_moisture_pct": []}, {"acid_number_mg_koh_g": -1}):
        with pytest.raises(InputError, match="not possible"):
            unit.correct(**wrong)


def test_life_from_another_run_is_added_without_its_starting_life():
    unit, past = aged(initial_loss_of_life_h=500), aged(initial_loss_of_life_h=500, layers=4)
    unit.add_life(past)
    assert (unit.latest()["loss_of_life_h"], unit.latest()["equivalent_ageing"]) == pytest.approx((2500, 1))
    unit.add_life(past, before=past.copy())
    assert unit.latest()["loss_of_life_h"] == pytest.approx(2500)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda unit: unit.step(-1, RATED), "not possible"),
        (lambda unit: unit.step(NAN, RATED), "not possible"),
        (lambda unit: unit.skip(float("inf")), "not possible"),
        (lambda unit: unit.step(1, {"laod_pu": 1}), 'Did you mean "load_pu"'),
        (lambda unit: unit.step(1, {"current_a": 1}), "rated current"),
        (lambda unit: unit.run(series(-1, load_pu=[1, 1])), "must rise"),
        (lambda unit: unit.run(series(1, load_pu=[1, 1], ambient_c=[1])), "2 rows"),
        (lambda unit: unit.run(series(1, load_pu=[1]), fields=["hotspot_c"]), "hot_spot_c"),
    ],
)
def test_bad_calls_are_refused_and_change_nothing(call, words):
    unit = aged()
    before = unit.save()
    with pytest.raises(InputError, match=words):
        call(unit)
    assert unit.save() == before


def test_another_normal_life_leaves_a_given_dp_as_it_is():
    unit = monitor(initial_dp=500, normal_life_h=65_000)
    unit.step(0, {"load_pu": 1, "ambient_c": 20})
    longer = monitor(initial_dp=500, normal_life_h=180_000).spec
    changed = Monitor(longer, unit.save())
    for sample in (changed.latest(), Monitor(unit.spec, changed.save()).latest()):
        assert (sample["dp"], sample["loss_of_life_pct"]) == (500, 25)


def test_adding_life_never_takes_any_away():
    unit = aged()
    before = summary(unit.save())
    unit.add_life(monitor(), before=aged())
    assert summary(unit.save()) == before


def test_a_saved_cooling_stage_that_no_longer_exists_becomes_the_highest_that_does():
    unit = monitor(stages=TWO_STAGES)
    assert unit.step(0, RATED | {"cooling_stage": 1})["cooling_stage"] == 1
    assert unpack(Monitor(TransformerSpec(), unit.save()).save()).unit["stage"] == 0
