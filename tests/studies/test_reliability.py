import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.cli.main import main
from edge_agent.studies.reliability import Incident, indices, outages


@pytest.fixture
def run(tmp_path, capsys):
    def run(text, *flags):
        (tmp_path / "incidents.csv").write_text(text)
        code = main(["reliability", str(tmp_path / "incidents.csv"), "--json", *flags])
        out, err = capsys.readouterr()
        return json.loads(out) if code == 0 else (code, err)

    return run


@pytest.mark.parametrize(("out_h", "asai_pct"), [(1895, 95.7), (1958, 95.5)])
def test_the_thesis_two_worst_units(out_h, asai_pct):
    figures = indices([out_h], period_h=5 * 8766)  # Leu 2023, section 2.3.2
    assert round(figures["asai_pct"], 1) == asai_pct
    assert (figures["saifi_per_y"], figures["saidi_h_per_y"], figures["caidi_h"]) == (0.2, out_h / 5, out_h)


@given(st.lists(st.tuples(st.integers(-20, 120), st.integers(0, 40)), max_size=12))
def test_an_hour_out_counts_once_and_only_inside_the_period(spans):
    incidents = [Incident("T1", 3600 * start, 3600 * (start + hours)) for start, hours in spans]
    out = {hour for start, hours in spans for hour in range(start, start + hours) if 0 <= hour < 100}
    assert sum(outages(incidents, 0, 100 * 3600).get("T1", [])) == len(out)


def test_the_fleet_includes_units_with_no_incident(run):
    text = "ID;Start;Duration (min)\nT1;2020-03-01;90\nt1;2020-03-01 01:00;90\nT2;2023-12-31 23:00;600\n"
    result = run(text, "--from", "2020-01-01", "--to", "2023-12-31", "--fleet-size", "5")
    assert [(unit["interruptions"], unit["outage_h"]) for unit in result["transformers"].values()] == [
        (1, 2.5),
        (1, 1),
    ]
    fleet = result["fleet"]
    assert (fleet["saifi_per_y"], fleet["saidi_h_per_y"], fleet["caidi_h"]) == (0.1, 0.175, 1.75)
    assert "outside the period: 1" in result["notes"][0]


def test_an_outage_over_a_change_of_the_clocks_has_its_true_length(run):
    result = run("transformer,start,end\nT1,2021-03-28 00:00,2021-03-28 06:00\n", "--timezone", "Europe/Oslo")
    assert result["fleet"]["outage_h"] == 5


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("T1,2020-03-02,2020-03-01,", "ends before it starts"),
        ("T1,2020-03-02,,-1", "ends before it starts"),
        ("T1,2020-03-02,,", "has no end"),
        ("T1,2020-03-02,2020-03-03,2", "24 h, not 2 h"),
        ("T1,2020-03-02,,1e12", "over 30 years"),
        (",2020-03-02,,1", "transformer is missing"),
        ("T1,,,1", "start is missing"),
    ],
)
def test_an_impossible_incident_is_refused(run, row, words):
    code, message = run(f"transformer,start,end,duration_h\n{row}\n")
    assert code == 2 and "line 2" in message and words in message


def test_an_empty_list_needs_a_period_and_a_fleet(run):
    assert run("transformer,start,end\n")[0] == 2
    fleet = run("transformer,start,end\n", "--from", "2020-01-01", "--to", "2020-12-31", "--fleet-size", "2")[
        "fleet"
    ]
    assert (fleet["asai_pct"], fleet["caidi_h"]) == (100, None)
