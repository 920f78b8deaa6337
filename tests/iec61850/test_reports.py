"""Reports from a libiec61850 server, and from open61850."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from open61850.mms import pdu

from edge_agent.drivers.iec61850.scl import SclFile
from edge_agent.drivers.iec61850.worker.objects import Unusable
from edge_agent.drivers.iec61850.worker.reports import parse_report
from edge_agent.drivers.iec61850.worker.values import Bits
from simulators.ied_model import ICD
from tests.support.ied import ied, polling, serving, started
from tests.support.libiec_server import POINTS, LibiecServer
from tests.support.lossy_link import LossyLink
from tests.support.tools import free_port, wait_for

BUFFERED, UNBUFFERED = "*/LLN0.BR.Buffered", "LIBMON/LLN0.RP.Unbuffered"
TOP_OIL, BUCHHOLZ = "STMP1.Tmp.mag.f", "SIML1.GasInsAlm.stVal"


def wait_until_reported(server, *feeds):
    """Until polls go by in which STMP1 is not read, though STMP3, which no report holds, is."""

    def is_reported():
        before = server.reads()
        for feed in feeds:
            feed.fresh()
        after = server.reads()
        return after.get("STMP1") == before.get("STMP1") and after["STMP3"] > before["STMP3"]

    for feed in feeds:
        feed.fresh()
    wait_for(is_reported)


@pytest.mark.parametrize("padding", [0, 300], ids=["whole", "in segments"])
@pytest.mark.parametrize("report", [BUFFERED, UNBUFFERED])
def test_values_and_quality_come_by_report(report, padding, caplog):
    device = ied(POINTS, report=report)
    with started(LibiecServer(device.connection.port, padding=padding)) as server:
        server.set(TOP_OIL, 61.5)
        server.set("STMP2.Tmp.mag.f", 250.0)
        server.set("STMP2.Tmp.q", 2)  # with padding, this is in another segment than its value
        with polling(device) as feed:
            wait_until_reported(server, feed)
            assert feed.poll.values == {"top_oil": 61.5, "buchholz": 0, "unreported": 0}
            assert all("last" not in poll.values for poll in feed.history)
            reads = server.reads()["STMP1"]
            server.set(TOP_OIL, 62.25)
            server.set("STMP2.Tmp.mag.f", 70.0)
            server.set("STMP2.Tmp.q", 0)
            assert feed.until_value("last", 70.0).values["top_oil"] == 62.25
            assert server.reads()["STMP1"] == reads
    assert not caplog.records


@pytest.mark.parametrize("report", [BUFFERED, UNBUFFERED])
def test_each_client_takes_a_free_instance_and_the_one_too_many_polls(report, caplog):
    device = ied(POINTS, report=report)
    with started(LibiecServer(device.connection.port)) as server, polling(device) as first:
        wait_until_reported(server, first)
        with polling(device) as second:
            wait_until_reported(server, first, second)
            with polling(device) as third:
                third.fresh()
                server.set(TOP_OIL, 55.0)
                for feed in (first, second, third):
                    feed.until_value("top_oil", 55.0)
    assert len(caplog.messages) == 1
    assert "polling in place of the report" in caplog.text
    assert "no instance is free" in caplog.text


def test_a_buffered_report_resumes_and_shows_what_happened_during_the_break(caplog):
    port = free_port()
    with started(LibiecServer(port)) as server, LossyLink(port) as cable:
        server.set(TOP_OIL, 60.0)
        with polling(ied(POINTS, port=cable.port, report=BUFFERED)) as feed:
            wait_until_reported(server, feed)
            cable.pull()
            feed.until(lambda poll: poll.failure)
            for attribute, value in [(TOP_OIL, 61.0), (BUCHHOLZ, True), (BUCHHOLZ, False), (TOP_OIL, 63.0)]:
                server.set(attribute, value)
            cable.plugged = True
            feed.until_value("buchholz", 1)
            feed.until_value("buchholz", 0)
            wait_until_reported(server, feed)
    assert {poll.values.get("top_oil") for poll in feed.history} == {60.0, None, 63.0}
    assert "gap" not in caplog.text


def test_an_entry_that_the_ied_has_forgotten_is_a_gap_and_all_is_interrogated(caplog):
    port = free_port()
    with started(LibiecServer(port, buffer_bytes=2000)) as server, LossyLink(port) as cable:  # noqa: SIM117
        with polling(ied(POINTS, port=cable.port, report=BUFFERED)) as feed:
            wait_until_reported(server, feed)
            cable.pull()
            feed.until(lambda poll: poll.failure)
            for value in range(1, 201):
                server.set(TOP_OIL, float(value))
            cable.plugged = True
            wait_until_reported(server, feed)
    assert {poll.values.get("top_oil") for poll in feed.history} == {0, None, 200}
    assert "gap in its reports: the IED could not resume" in caplog.text


def test_a_block_that_does_not_exist_leaves_polling(caplog):
    device = ied(POINTS, report="*/LLN0.BR.Other")
    with started(LibiecServer(device.connection.port)) as server, polling(device) as feed:
        server.set(TOP_OIL, 40.0)
        feed.until_value("top_oil", 40.0)
    assert "the IED has no */LLN0.BR.Other" in caplog.text


@pytest.fixture
def model():
    return SclFile(ICD).model("TX1")


def enabled(model, block):
    return model.get(pdu.ObjectName(f"LLN0${block}$RptEna", "TX1MON")).value


def test_a_reserved_instance_is_passed_over_and_the_next_is_reserved_before_it_is_enabled(model):
    device, written = ied(report=BUFFERED), []
    with serving(model, device) as server:
        server.reports.controls["TX1MON", "LLN0$BR$Buffered01"].take(object())
        server.write_hooks.insert(0, lambda _client, name, _value: written.append(name.item))
        with polling(device):
            wait_for(lambda: enabled(model, "BR$Buffered02"))
    assert [item for item in written if "01" in item] == ["LLN0$BR$Buffered01$ResvTms"]
    assert written[1] == "LLN0$BR$Buffered02$ResvTms"
    assert all(item.startswith("LLN0$BR$") for item in written)


def test_a_block_that_cannot_be_set_up_is_given_back_and_the_next_is_left_alone(model, caplog):
    model.set("TX1MON/LLN0.Buffered01.TrgOps[BR]", 0)
    device = ied(report=BUFFERED)
    with serving(model, device) as server:
        server.write_hooks.insert(0, lambda _client, name, _value: 3 if "TrgOps" in name.item else None)
        with polling(device) as feed:
            assert len(feed.fresh().values) == 18
            assert [block for block in server.reports.controls.values() if block.owner] == []
    assert "will not report changes" in caplog.text


def test_reports_that_dry_up_are_noticed_and_polling_takes_over(model, caplog):
    device = ied(report="*/LLN0.RP.Unbuffered", integrity_period_s=0.1)
    with serving(model, device) as server, polling(device) as feed:
        feed.fresh()
        server.broadcast = lambda *arguments, **keywords: None
        model.set("TX1MON/STMP1.Tmp.mag.f[MX]", 77.0)
        feed.until_value("top_oil", 77.0)
    assert "no integrity reports" in caplog.text


def test_a_lost_report_is_a_gap_and_its_value_is_fetched(model, caplog):
    device = ied(report="*/LLN0.RP.Unbuffered", integrity_period_s=3600)
    with serving(model, device) as server, polling(device) as feed:
        feed.fresh()
        send, server.broadcast = server.broadcast, lambda *arguments, **keywords: None
        model.set("TX1MON/STMP1.Tmp.mag.f[MX]", 77.0)
        assert feed.fresh().values["top_oil"] == 0  # which shows that it is not polled
        server.broadcast = send
        model.set("TX1MON/CCGR1.EnvTmp.mag.f[MX]", 20.0)
        assert feed.until_value("ambient", 20.0).values["top_oil"] == 77.0
    assert "the IED has dropped reports" in caplog.text


def test_closing_with_reports_flowing_does_not_hang(model):
    device = ied(report=BUFFERED, integrity_period_s=0.1)
    with serving(model, device), polling(device) as feed:
        for value in range(200):
            model.set("TX1MON/STMP1.Tmp.mag.f[MX]", float(value))
        feed.until_value("top_oil", 199)
    assert feed.driver.worker.process.returncode is not None


FIELDS = st.none() | st.booleans() | st.integers(0, 3) | st.text("01", max_size=10).map(Bits) | st.just([1.0])


@given(st.lists(FIELDS, max_size=12))
def test_any_report_is_parsed_or_refused(fields):
    try:
        report = parse_report(fields)
    except Unusable:
        return
    assert all(index < report.size for index in report.values)
