import csv
import io
import json
import shutil
import sqlite3
import threading
from contextlib import closing

import pytest

from edge_agent.cli.main import main
from edge_agent.store import StoreReader
from tests.support.store import (
    assert_no_name_is_reused,
    column,
    drain,
    event,
    feed,
    open_store,
    payloads,
    sample,
    state,
    write_site,
)


@pytest.fixture
def run(capsys):
    def command(*words, code=0):
        assert main([str(word) for word in words]) == code
        return capsys.readouterr()

    return command


@pytest.fixture
def site(tmp_path):
    with open_store(tmp_path / "old/data") as store:
        feed(store, range(1, 301), per_commit=50)
    return write_site(tmp_path / "old")


@pytest.fixture
def backup(site, run, tmp_path):
    run("backup", site, tmp_path / "north.backup")
    return tmp_path / "north.backup"


def table(text):
    return list(csv.DictReader(io.StringIO(text), restval="SHORT ROW"))


def contents(site):
    reader = StoreReader(site.parent / "data")
    return {
        name: (reader.load_state(name), list(reader.hours(name)), list(reader.samples(name)))
        for name in reader.transformers()
    }


def test_export_selects_by_transformer_and_period(site, run):
    period = ["--from", "2026-01-01T01:00:07+01:00", "--to", "2026-01-01 00:00:10"]
    rows = table(run("export", site, "samples", "--transformer", "T2", *period).out)
    assert [(r["time"], r["transformer"], r["seq"], r["noise"]) for r in rows] == [
        (f"2026-01-01T00:00:0{n}.000Z", "T2", str(n), sample(n)["noise"]) for n in (7, 8, 9)
    ]
    assert run("export", site, "hours", "--from", "2026-01-01T03:00Z").out == (
        "time,transformer,load_pu\n2026-01-01T03:00:00.000Z,T1,0.3\n2026-01-01T03:00:00.000Z,T2,0.3\n"
    )
    assert column(table(run("export", site, "events").out), "transformer") == ["T1", "T2"] * 3
    assert run("export", site, "samples", "--to", "2001-01-01").out == "time,transformer,stream,seq\n"


def test_export_flattens_samples_whose_fields_change(tmp_path, run):
    time = sample(0)["time"]
    with open_store(tmp_path / "data") as store:
        store.add_sample("T1", {"time": time, "inputs": {"ambient_c": {"value": -4.5, "quality": "good"}}})
        bad = {"ambient_c": {"value": None, "quality": "bad"}}
        later = {"layers": {"dp": [900.0, 800.0]}, "alarms": ["a", "b"], "estimated": True}
        store.add_sample("T1", {"time": time, "inputs": bad, **later})
        store.commit({})
    lines = run("export", write_site(tmp_path), "samples").out.splitlines()
    assert [line.split(",", 4)[4] for line in lines] == [
        "inputs.ambient_c,inputs.ambient_c.quality,layers.dp.1,layers.dp.2,alarms,estimated",
        "-4.5,good,,,,",
        ",bad,900.0,800.0,a b,true",
    ]


def test_export_keeps_text_as_text_in_a_spreadsheet(tmp_path, run):
    cases = {
        "=1+1": "'=1+1",
        "@SUM(A1)": "'@SUM(A1)",
        "\t+1": "' +1",
        "-2": "'-2",
        "a;=1": "a;'=1",
        'two\r\n"lines", 98 °C': 'two  "lines", 98 °C',
    }
    with open_store(tmp_path / "data") as store:
        for text in cases:
            store.add_event("", event(0, text) | {"details": {"why": text}})
        store.commit({})
    run("export", write_site(tmp_path), "events", "-o", tmp_path / "out.csv")
    text = (tmp_path / "out.csv").read_text(encoding="utf-8")
    assert text.startswith("\ufeff")
    assert column(table(text), "message") == column(table(text), "details.why") == list(cases.values())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["export", "samples", "--transformer", "t1"], 'Did you mean "T1"'),
        (["export", "hours", "--from", "2026-01-02", "--to", "2026-01-02"], "not after"),
        (["export", "hours", "-o", "data/store.db"], "own files"),
        (["export", "hours", "-o", "nowhere/out.csv"], "no such folder"),
        (["backup", "data/store.db", "--replace"], "own files"),
        (["backup", "site.toml", "--replace"], "own files"),
        (["backup", "data"], "not an ordinary file"),
        (["backup", "../north.backup"], "add --replace"),
        (["restore", "../north.backup"], "Add --replace"),
        (["restore", "../north.backup", "--transformer", "T2"], "history of T2"),
        (["restore", "../north.backup", "--transformer", "T3"], 'no "T3"'),
        (["restore", "site.toml", "--replace"], "not a backup"),
        (["restore", "nothing", "--replace"], "no such file"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(site, backup, run, monkeypatch, words, message):
    monkeypatch.chdir(site.parent)
    before = contents(site)
    assert message in run(words[0], site, *words[1:], code=2).err
    assert contents(site) == before


@pytest.mark.parametrize("words", [["status"], ["export", "hours"], ["backup", "file"]])
def test_without_a_store_nothing_is_made(tmp_path, run, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    assert "no store here" in run(words[0], write_site(tmp_path), *words[1:], code=2).err
    assert [path.name for path in tmp_path.iterdir()] == ["site.toml"]


@pytest.mark.parametrize("how", ["restore", "by hand"])
def test_a_restored_store_never_reuses_a_name(site, backup, run, tmp_path, how):
    new, at_backup = write_site(tmp_path / "new"), contents(site)
    with open_store(site.parent / "data") as store:
        feed(store, range(301, 311))
        published = drain(store)
    if how == "restore":
        stream = json.loads(run("restore", new, backup, "--json").out)["stream"]
    else:
        shutil.copytree(site.parent / "data", new.parent / "data")
        shutil.copy(backup, new.parent / "data/store.db")
    assert contents(new) == at_backup
    with open_store(new.parent / "data") as store:
        feed(store, range(901, 911))
        records = drain(store)
        assert how != "restore" or store.stream == stream
    assert column(payloads(records), "n") == [*range(1, 301), *range(901, 911)]
    assert_no_name_is_reused(published + records)


def test_replacing_keeps_the_previous_store(site, backup, run):
    with open_store(site.parent / "data") as store:
        feed(store, range(301, 311))
        assert "another edge-agent" in run("restore", site, backup, "--replace", code=2).err
    assert "previous store is kept" in run("restore", site, backup, "--replace").out
    (previous,) = site.parent.glob("data/replaced-*")
    assert StoreReader(previous).load_state("T1") == {"model": state(310)}
    with open_store(site.parent / "data") as store:
        assert store.load_state("T1") == {"model": state(300)}
        assert column(payloads(drain(store), "event", ""), "name") == ["store_restored"]
    run("restore", site, previous / "store.db", "--replace")
    assert contents(site)["T1"][0] == {"model": state(310)}


def test_one_transformer_moves_into_another_sites_store(site, backup, run, tmp_path):
    other = write_site(tmp_path / "other")
    with open_store(other.parent / "data") as store:
        feed(store, range(100, 105), transformers=["T1"])
    before = contents(other)
    run("restore", other, backup, "--transformer", "T2")
    assert contents(other) == {**before, "T2": (*contents(site)["T2"][:2], [])}
    with open_store(other.parent / "data") as store:
        store.add_hour("T2", contents(site)["T2"][1][-1][0], {"load_pu": 9.0})
        store.commit({"T2": {"model": b"later"}})
    parts, hours, _ = contents(other)["T2"]
    assert (parts, hours[-1][1]) == ({"model": b"later"}, {"load_pu": 9.0})


@pytest.mark.parametrize("harm", ["truncated", "one bit", "newer"])
def test_a_bad_backup_is_refused(site, backup, run, harm):
    data, before = backup.read_bytes(), contents(site)
    if harm == "newer":
        with closing(sqlite3.connect(backup)) as db:
            db.execute("PRAGMA user_version = 999")
    else:
        backup.write_bytes(data[:-3000] if harm == "truncated" else data.replace(b":0.2}", b":0.3}"))
    assert "Nothing was changed" in run("restore", site, backup, "--replace", code=2).err
    assert contents(site) == before


def test_a_backup_taken_during_commits_is_of_one_commit(site, run, tmp_path):
    stop = threading.Event()
    with open_store(site.parent / "data") as store:

        def keep_writing():
            number = 301
            while not stop.is_set():
                feed(store, [number])
                number += 1

        writing = threading.Thread(target=keep_writing)
        writing.start()
        try:
            for number in range(3):
                run("backup", site, tmp_path / f"{number}.backup")
        finally:
            stop.set()
            writing.join()
    for number in range(3):
        new = write_site(tmp_path / str(number))
        run("restore", new, tmp_path / f"{number}.backup")
        parts, _, samples = contents(new)["T2"]
        assert parts == {"model": state(len(samples))}


def test_a_backup_without_samples(site, run, tmp_path):
    result = json.loads(run("backup", site, tmp_path / "small", "--no-samples", "--json").out)
    assert (result["samples"], result["events"], result["hours"]) == (0, 6, 6)
    run("restore", new := write_site(tmp_path / "new"), tmp_path / "small")
    with open_store(new.parent / "data") as store:
        assert store.load_state("T1") == {"model": state(300)}
        assert store.health()["pending"] == len(drain(store)) == 7
