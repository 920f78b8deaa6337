from hypothesis import given
from hypothesis import strategies as st

from edge_agent.drivers.modbus.planner import Span, plan, read_of, split

spans = st.builds(
    Span, st.sampled_from(["holding", "input"]), st.integers(0, 200), st.sampled_from([1, 2, 4])
)


def registers(some):
    return {
        (span.table, address) for span in some for address in range(span.address, span.address + span.size)
    }


@given(st.sets(spans, max_size=40), st.sets(spans, max_size=40), st.integers(4, 125), st.integers(0, 8))
def test_a_plan_reads_each_value_whole_once_and_within_the_limits(wanted, others, max_registers, max_gap):
    reads = plan(wanted, wanted | others, max_registers, max_gap)
    assert sorted(span for read in reads for span in read.spans) == sorted(wanted)
    for read in reads:
        assert read.size <= max_registers
        assert registers(read.spans) <= registers([read])
        assert read.address in [span.address for span in read.spans]
        known = registers(wanted | others)
        layout = "".join("x" if register in known else "." for register in sorted(registers([read])))
        assert "." * (max_gap + 1) not in layout


@given(st.sets(st.integers(0, 120), min_size=2))
def test_a_split_keeps_every_value_and_makes_progress(addresses):
    read = read_of([Span("input", address, 2) for address in sorted(addresses)])
    first, second = split(read)
    assert first.spans + second.spans == read.spans
    assert first.spans
    assert second.spans


def test_a_long_run_takes_the_fewest_reads():
    floats = [Span("input", address, 2) for address in range(0, 200, 2)]
    assert [read[1:3] for read in plan(floats, floats, 80, 0)] == [(0, 80), (80, 80), (160, 40)]


def test_coils_have_their_own_limit():
    coils = [Span("coil", address, 1) for address in range(2500)]
    assert [read.size for read in plan(coils, coils, 125, 0)] == [2000, 500]
