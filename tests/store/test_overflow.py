import tempfile
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.config.store import StoreConfig
from edge_agent.store import StoreReader
from tests.support.store import column, drain, feed, open_store, payloads, sample, state


def gaps(records, transformer="T1"):
    return [e["details"] for e in payloads(records, "event", transformer) if e["kind"] == "gap"]


def declared(records, transformer="T1"):
    return [seq for gap in gaps(records, transformer) for seq in range(gap["first_seq"], gap["last_seq"] + 1)]


def test_the_oldest_go_first_and_gap_events_name_exactly_them(tmp_path):
    with open_store(tmp_path, buffer_mib=0.25) as store:
        feed(store, range(1, 31))
        store.acknowledge("json", 7)  # inside a block: T1 up to seq 4, T2 up to seq 3
        feed(store, range(31, 2001))
        health = store.health()
        records = drain(store)
        assert store.health()["pending"] == 0
    assert health["pending"] == len(records)
    assert 90 <= health["fill_pct"] <= 100
    assert health["dropped"] == len(declared(records) + declared(records, "T2")) > 2000
    for name, first in (("T1", 5), ("T2", 4)):
        kept = column(payloads(records, transformer=name), "seq")
        assert declared(records, name) + kept == list(range(first, 2001))
    for gap in gaps(records):
        assert gap["count"] == gap["last_seq"] - gap["first_seq"] + 1
        assert (gap["first_time"], gap["last_time"]) == tuple(
            sample(gap[end])["time"] for end in ("first_seq", "last_seq")
        )
    reader = StoreReader(tmp_path)
    assert column(payloads(records, "event"), "kind").count("alarm_raised") == 20
    assert len(list(reader.hours("T1"))) == 20
    assert reader.load_state("T1") == {"model": state(2000)}


def test_delivered_samples_roll_out_quietly_and_the_file_stays_bounded(tmp_path):
    with open_store(tmp_path, buffer_mib=1) as store:
        for start in range(1, 6000, 500):
            feed(store, range(start, start + 500), per_commit=10)
            assert not gaps(drain(store))
        assert store.health()["dropped"] == 0
    assert 0.8 < (tmp_path / "store.db").stat().st_size / 2**20 < 1.1
    assert column(StoreReader(tmp_path).samples("T1"), "seq")[-1000:] == list(range(5001, 6001))


def test_the_slowest_consumer_decides_what_is_a_gap_when_the_bound_is_lowered(tmp_path):
    with open_store(tmp_path, consumers=["json", "sparkplug"]) as store:
        feed(store, range(1, 501), per_commit=20)
        drain(store, "json")
        store.configure(StoreConfig(buffer_mib=0.1))
        store.commit({}, wait=True)
        records = drain(store, "sparkplug")
    assert declared(records)
    assert declared(records) + column(payloads(records), "seq") == list(range(1, 501))


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(1, 120), st.integers(0, 150), st.booleans()), min_size=1, max_size=8))
def test_every_sample_is_delivered_or_declared_and_never_both(steps):
    records, made = [], 0
    with tempfile.TemporaryDirectory() as folder:
        store = open_store(Path(folder), buffer_mib=0.04)
        for count, taken, restart in steps:
            feed(store, range(made + 1, made + count + 1), per_commit=40)
            made += count
            if more := store.read(store.cursor("json"), taken):
                records += more
                store.acknowledge("json", more[-1].position)
            if restart:
                store.close()
                store = open_store(Path(folder), buffer_mib=0.04)
        records += drain(store)
        store.close()
    assert sorted(declared(records) + column(payloads(records), "seq")) == list(range(1, made + 1))
    assert column(payloads(records, "event"), "seq") == list(range(1, len(payloads(records, "event")) + 1))
