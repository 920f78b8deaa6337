import csv
import math

import numpy as np
import pytest

from edge_agent.cli.main import main
from edge_agent.config.site import load_site
from edge_agent.config.spec import TransformerSpec
from edge_agent.history.hour_columns import as_columns
from edge_agent.history.hours import HourAccumulator
from edge_agent.history.past import from_logs
from edge_agent.monitor import Monitor
from tests.support.logs import START_S, plant_rows, refusal, run_json, write_log, write_site
from tests.support.tools import ROOT, shared_file


def rated_log(path, hours):
    """At rated load and 20 °C the hot spot is at 98 °C, where kraft paper ages an hour in an hour."""
    return write_log(path, "current_a,ambient_c", [(3600 * hour, 1000, 20) for hour in hours])


def test_rated_load_ages_an_hour_in_an_hour_and_a_gap_is_counted_apart(tmp_path, capsys):
    log = rated_log(tmp_path / "log.csv", [*range(25), *range(48, 61)])
    result = run_json(capsys, "replay", write_site(tmp_path), log)
    assert (result["rows"], result["gaps"], result["duration_h"]) == (38, 1, 60)
    assert result["peaks"]["hot_spot_c"]["value"] == pytest.approx(98)
    assert result["loss_of_life_h"] == pytest.approx(60)
    assert (result["estimated_h"], result["estimated_loss_of_life_h"]) == pytest.approx((24, 24))


def test_output_follows_the_closed_form_of_a_load_step(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("edge_agent.history.chunks._CHUNK_ROWS", 7)
    log = write_log(tmp_path / "log.csv", "load_pu,ambient_c", [(600 * n, min(n, 1), 20) for n in range(30)])
    assert main(["replay", str(write_site(tmp_path)), str(log), "-o", str(tmp_path / "out.csv")]) == 0
    out, err = capsys.readouterr()
    assert "Highest hot spot" in out and 'load_pu <- "load_pu"' in err
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    idle_k = 52 * (1 / 7) ** 0.8
    expected = [72 + (idle_k - 52) * math.exp(-10 * n / (0.5 * 150)) for n in range(30)]
    assert [float(row["top_oil_c"]) for row in rows] == pytest.approx(expected, abs=0.006)
    sample = Monitor(TransformerSpec()).step(0, {"load_pu": 1.0, "ambient_c": 20.0})
    assert {name for name, value in sample.items() if not isinstance(value, dict)} <= rows[0].keys()
    words = [rows[1][name] for name in ("time", "hot_spot_source", "estimated", "load_pu_quality")]
    assert words == ["2024-01-01T00:10:00.000Z", "model", "false", "good"]


def test_output_read_back_does_not_pass_the_model_off_as_measured(tmp_path, capsys):
    rows = [(3600 * hour, 1000, 20, "" if hour == 3 else 72) for hour in range(6)]
    site, log = write_site(tmp_path), write_log(tmp_path / "log.csv", "current_a,ambient_c,top_oil_c", rows)
    run_json(capsys, "replay", site, log, "-o", tmp_path / "out.csv")
    quality = run_json(capsys, "replay", site, tmp_path / "out.csv")["quality"]
    assert {name: counts["good"] for name, counts in quality.items()} == {
        "load_pu": 6,
        "ambient_c": 6,
        "top_oil_c": 5,
    }


def test_output_never_replaces_a_log(tmp_path, capsys):
    log = rated_log(tmp_path / "log.csv", range(3))
    before = log.read_text()
    assert "one of the logs" in refusal(capsys, "replay", write_site(tmp_path), log, "-o", log)
    assert log.read_text() == before


def test_failed_run_leaves_no_output(tmp_path, capsys):
    site = write_site(tmp_path, 'rated_current_a = 1000\nsolver = "euler"')
    log = rated_log(tmp_path / "log.csv", range(3))
    assert "unstable" in refusal(capsys, "replay", site, log, "-o", tmp_path / "out.csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "site.toml"]


def test_sintef_log_replays_untouched(tmp_path, capsys):
    site = write_site(tmp_path, 'cooling = "ONAN"\nrated_current_a = 175')
    result = run_json(capsys, "replay", site, shared_file("data/logs/sintef_40mva_12_days.csv"))
    good = {name: counts["good"] for name, counts in result["quality"].items()}
    assert good == dict.fromkeys(["current_a", "ambient_c", "top_oil_c", "hot_spot_c"], 288)


def test_distribution_units_spikes_and_zeros_age_nothing(tmp_path, capsys):
    site = write_site(tmp_path, 'cooling = "distribution_ONAN"\nrated_current_a = 226')
    currents, temperatures = (
        shared_file(f"data/logs/distribution_{n}.csv") for n in ("currents", "temperatures")
    )
    rows = [line.split(",") for line in temperatures.read_text().splitlines()]
    for row in rows[1:]:
        row[1], row[3] = (cell if 0 < float(cell) < 200 else "" for cell in (row[1], row[3]))
    (tmp_path / "blanked.csv").write_text("\n".join(map(",".join, rows)))
    untouched = run_json(capsys, "replay", site, currents, temperatures)
    blanked = run_json(capsys, "replay", site, currents, tmp_path / "blanked.csv")
    assert (
        untouched["loss_of_life_h"] == blanked["loss_of_life_h"] < 100
    )  # one row at 250 °C would cost years
    assert untouched["peaks"]["top_oil_c"]["value"] < 60


def test_example_log_is_what_its_script_makes():
    from examples.make_log import lines

    committed = (ROOT / "examples/log.csv").read_text().splitlines(keepends=True)
    assert len(committed) == 8761
    assert [line for line, _ in zip(lines(), range(200), strict=False)] == committed[:200]


def test_hours_of_a_log_are_weighted_by_time(tmp_path):
    rows = [(0, 1, 0), (900, 1, 10), (3600, 0.5, 30), (3 * 3600 + 1800, 0.2, 20)]
    log = write_log(tmp_path / "log.csv", "load_pu,ambient_c", rows)
    hours = from_logs(load_site(write_site(tmp_path)), "T1", [log]).hours
    assert (hours["start_s"] - START_S).tolist() == [0, 3600, 7200, 10800]
    assert hours["covered_s"].tolist() == [3600, 3600, 3600, 1800]
    assert hours["ambient_c"] == pytest.approx([25, 20, 20, 20])
    assert hours["load_rms_pu"] == pytest.approx([math.sqrt(0.25 + 0.75 * 0.25), 0.2, 0.2, 0.2])


def test_live_hours_match_a_logs_even_across_restarts(tmp_path, monkeypatch):
    monkeypatch.setattr("edge_agent.history.chunks._CHUNK_ROWS", 50)
    site = load_site(write_site(tmp_path, "[transformers.T1.windings.hv]\nrated_current_a = 1000"))
    spec, names = site.transformers["T1"], ("hv.current_a", "ambient_c", "top_oil_c")
    rows = plant_rows(spec, 1, 300, quantities=names)
    monitor, accumulator, live = Monitor(spec), HourAccumulator(), []
    for row, (seconds, *values) in enumerate(rows):
        dt_s = 300 if row else 0
        sample = monitor.step(dt_s, dict(zip(names, values, strict=True)))
        live += filter(None, [accumulator.add(START_S + seconds, dt_s, sample)])
        if row % 7 == 0:
            accumulator = HourAccumulator(accumulator.save())
    live = as_columns([*live, accumulator.current()])
    logged = from_logs(site, "T1", [write_log(tmp_path / "log.csv", ",".join(names), rows)]).hours
    assert live.keys() == logged.keys() >= {"hv.load_rms_pu", "layer_10_loss_of_life_h"}
    for name in live:
        tolerance = (
            0.06 if name == "dp" else 0.006 if name.endswith(("_c", "ppm")) else 6e-4
        )  # the sample's rounding
        np.testing.assert_allclose(live[name], logged[name], atol=tolerance, rtol=0, err_msg=name)


def test_sample_across_a_full_hour_is_shared_between_the_two():
    sample = Monitor(TransformerSpec()).step(0, {"load_pu": 1.0, "ambient_c": 20.0})
    accumulator = HourAccumulator(b"damaged")
    assert accumulator.add(3000, 1000, sample) is None
    start_s, fields = accumulator.add(4000, 1000, sample)
    assert (start_s, fields["covered_s"], accumulator.current()[1]["covered_s"]) == (0, 1600, 400)
