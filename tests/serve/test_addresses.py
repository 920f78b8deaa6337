"""Addresses are an interface."""

import random
import shutil
import subprocess
import sys

import pytest

from edge_agent.cli.main import main
from edge_agent.fields.sample import RESULTS
from edge_agent.serve import plan, points
from tests.support.serve import SITE, Rig, key_of, point_list, unit
from tests.support.tools import ROOT


def addresses(path, text=None):
    if text is not None:
        path.write_text(SITE + text)
    rows = point_list(path)
    places = [(row["protocol"], row["type"] * (row["protocol"] == "dnp3"), row["address"]) for row in rows]
    assert len(set(places)) == len(places)
    return {(row["protocol"], key_of(row)): row["address"] for row in rows}


def moved(before, after):
    return {point for point in before.keys() & after.keys() if before[point] != after[point]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "site.toml"


def test_no_edit_of_the_site_file_moves_a_point_or_gives_its_address_away(path):
    rng, given = random.Random(1), {}
    for _ in range(6):
        signals = "".join(f', {name} = "box.ambient"' for name in rng.sample("abcd", 2))
        names = rng.sample(["T1", "T-1", "T_1", "1", "AGENT"], rng.randint(1, 3))
        found = addresses(path, "".join(unit(name, signals) for name in names))
        assert moved(given, found) == set()
        given |= found
    for protocol in ("modbus", "iec104"):
        used = [address for (name, _), address in given.items() if name == protocol]
        assert len(set(used)) == len(used)


def test_a_new_site_gets_the_same_addresses_in_any_order(tmp_path, path):
    first = addresses(path, unit("T1") + unit("T2"))
    shutil.rmtree(tmp_path / "data")
    assert addresses(path, unit("T2") + unit("T1")) == first
    assert [first[protocol, "T1/load_pu"] for protocol in ("modbus", "dnp3", "iec104", "iec61850")] == [
        *("0", "0", "20001"),
        "EDGET1/YPTR1.LodFact",
    ]


def test_a_release_with_a_new_result_moves_nothing(path, monkeypatch):
    before = addresses(path, unit("T1") + unit("T2"))
    monkeypatch.setattr(points, "RESULTS", {"added_c": RESULTS["top_oil_c"], **RESULTS})
    after = addresses(path)
    assert ("modbus", "T1/added_c") in after and moved(before, after) == set()


def test_released_points_keep_their_names_scales_and_objects(path):
    path.write_text(SITE + unit("T1"))
    rows = {(row["protocol"], key_of(row)): row for row in point_list(path)}
    for line in (ROOT / "tests/serve/released_points.txt").read_text().splitlines():
        key, unit_name, scale, place = line.split()
        assert (rows["dnp3", key]["unit"], rows["dnp3", key]["scale"]) == (unit_name, scale)
        assert place in rows["iec61850", key]["address"]


def test_a_restore_moves_nothing_here_or_on_a_new_computer(tmp_path):
    backup = str(tmp_path / "backup.db")
    with Rig(tmp_path, "modbus", units=unit("T2")) as rig:
        rig.sample()
        rig.reload(units=unit("T2") + unit("T1"))  # which a new site would have had first
        rig.sample()
    backed_up = addresses(rig.path)
    assert main(["backup", str(rig.path), backup]) == 0
    for names in (("T2", "T1", "T9"), ("T2", "T1", "T9", "T3")):
        rig.configure(units="".join(map(unit, names)))
        latest = addresses(rig.path)
    assert main(["restore", str(rig.path), backup, "--replace"]) == 0
    assert addresses(rig.path) == latest

    shutil.rmtree(tmp_path / "data")
    assert moved(backed_up, addresses(rig.path))  # the new computer was tried out first
    assert main(["restore", str(rig.path), backup]) == 0
    with rig:
        assert rig.station.service.layout.numbers["T2/load_pu"] == 0
    assert moved(backed_up, addresses(rig.path)) == set()


def test_a_renamed_transformer_keeps_its_addresses(tmp_path):
    with Rig(tmp_path, "modbus") as rig:
        rig.sample()
    before = addresses(rig.path, unit("T1"))
    assert addresses(rig.path, unit("West"))["modbus", "West/load_pu"] != "0"
    assert main(["rename", str(rig.path), "T1", "West"]) == 0
    assert addresses(rig.path) == {
        (name, key.replace("T1/", "West/")): at for (name, key), at in before.items()
    }


def test_a_backup_just_after_a_rename_has_the_addresses_under_the_new_id(tmp_path):
    with Rig(tmp_path, "modbus") as rig:
        rig.sample()
    rig.configure(units=unit("West"))
    assert main(["rename", str(rig.path), "T1", "West"]) == 0
    before = addresses(rig.path)
    assert main(["backup", str(rig.path), str(tmp_path / "backup")]) == 0
    shutil.rmtree(tmp_path / "data")
    assert main(["restore", str(rig.path), str(tmp_path / "backup")]) == 0
    assert addresses(rig.path) == before


def test_pins_hold_and_move_nothing_else(path):
    before = addresses(path, unit("T1"))
    pins = """
        [serve.modbus.addresses]
        "T1/hot_spot_c" = 3000
        "T1/load_pu" = 2
        "T1/ambient_c" = 0
        [serve.iec104.addresses]
        "T1/alarm.buchholz" = 16777215
        [serve.dnp3.addresses]
        "agent_health" = 500
        [serve.iec61850]
        logical_devices = { T1 = "T1" }
        addresses = { "T1/dp" = 900 }
    """
    after = addresses(path, unit("T1") + pins)
    assert {point: after[point] for point in moved(before, after)} == {
        ("modbus", "T1/hot_spot_c"): "3000",
        ("modbus", "T1/load_pu"): "2",
        ("modbus", "T1/ambient_c"): "0",
        ("iec104", "T1/alarm.buchholz"): "16777215",
        ("dnp3", "agent_health"): "500",
        ("iec61850", "T1/dp"): "EDGET1/GGIO1.AnIn900",
    }
    assert addresses(path, unit("T1")) == after


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('modbus.addresses."T1/dp" = 0', 'addresses.T1/dp: 0 is the address of "T1/load_pu"'),
        ('modbus.addresses = { "T1/dp" = 900, "T1/load_pu" = 900 }', '900 is the address of "T1/dp"'),
        ('modbus.addresses."T1/dp" = 901', "Give an even number from 0 to 39998"),
        ('dnp3.addresses."T1/hotspot_c" = 900', 'Did you mean "T1/hot_spot_c"?'),
        ('iec61850.addresses."T1/load_pu" = 900', "YPTR1.LodFact, which never moves"),
        ('iec61850.logical_devices.T1 = "AGENT"', "another logical device"),
        ('iec61850.ied_name = "my ied"', "cannot be a name in IEC 61850"),
        ('iec61850.password_file = "none"', "serve.iec61850.password_file"),
        ('iec104.tls.cert_file = "site.toml"', "serve.iec104.tls.cert_file"),
        ('iec104.host = "0.0.0.0"', "Add allowed_peers"),
        ('iec104.allowed_peers = ["scada"]', "no address and no network"),
        ("iec104.port = 20000\ndnp3 = {}", "serve.iec104 has port 20000 too"),
        ("dnp3.outstation_address = 1", "both have 1"),
        ("dnp3 = {}\ndeadbands.hot_spot = 1", 'Did you mean "hot_spot_c"?'),
        ("dnp = {}", "dnp3"),
    ],
)
def test_check_names_a_wrong_setting(path, capsys, keys, said):
    before = addresses(path, unit("T1"))
    path.write_text(f"{SITE}{unit('T1')}[serve]\n{keys}")
    assert main(["check", str(path)]) == 2
    assert said in capsys.readouterr().err
    assert addresses(path, unit("T1")) == before


def test_a_damaged_book_is_taken_from_the_store_and_never_started_anew(tmp_path, capsys):
    with Rig(tmp_path, "modbus", units=unit("T2")) as rig:
        rig.sample()
        rig.reload(units=unit("T2") + unit("T1"))
    before, book = addresses(rig.path), tmp_path / "data/addresses.json"
    book.write_text("{")
    assert addresses(rig.path) == before
    shutil.rmtree(book.parent)
    book.parent.mkdir()
    book.write_text("{")
    assert main(["points", str(rig.path)]) == 2
    assert "addresses.json: the SCADA addresses cannot be read" in capsys.readouterr().err


def test_a_missing_extra_is_named(path, capsys, monkeypatch):
    monkeypatch.setattr(plan, "find_spec", lambda _: None)
    path.write_text(f"{SITE}{unit('T1')}[serve.dnp3]")
    assert main(["check", str(path)]) == 2
    assert 'needs py1815. Install the dnp3 extra: pip install ".[dnp3]"' in capsys.readouterr().err


def test_with_no_server_nothing_of_them_is_loaded_or_written(tmp_path):
    program = f"""
import pathlib, sys, threading
from tests.support.serve import SITE, Rig, unit
rig = Rig(pathlib.Path({str(tmp_path)!r}), "modbus")
rig.path.write_text(SITE + unit("T1"))
with rig:
    rig.agent._tick(0, 0)
    assert "servers" not in [thread.name for thread in threading.enumerate()]
assert not [name for name in sys.modules if name.startswith(("edge_agent.serve", "hat", "py1815"))]
"""
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)
    assert not list(tmp_path.glob("data/addresses*"))
