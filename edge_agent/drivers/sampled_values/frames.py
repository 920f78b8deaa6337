"""Takes the samples out of frames, thousands of times a second.

The frames of a stream differ only in their counters, times and samples. open61850 decodes the first in
full; each later one is cut at the same places, and accepted if all the rest is the same.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from open61850 import ber, sv

_COUNTER, _TIME, _SAMPLE = 0x82, 0x84, 0x87
_CONTAINERS = (0x60, 0xA2, 0x30)  # the PDU, its list of ASDUs, an ASDU
_SIMULATED = 0x8000
_MAX_LAYOUTS = 256


class Sample(NamedTuple):
    sv_id: str
    simulated: bool
    counter: int
    data: bytes  # a 32-bit value and a 32-bit quality for each channel


class _Layout(NamedTuple):
    cutter: struct.Struct  # fixed and changing parts in turn
    fixed: tuple[bytes, ...]
    asdus: list[tuple[str, int, int]]  # svID, and which parts are the counter and the sample
    simulated: bool


class FrameReader:
    def __init__(self) -> None:
        self._layouts: dict[tuple[int, bytes], _Layout] = {}

    def samples(self, frame: bytes) -> list[Sample]:
        """Nothing for a frame that is not valid SV: its stream then shows a lost sample."""
        key = len(frame), frame[:20]
        layout = self._layouts.get(key)
        if layout is None or (parts := layout.cutter.unpack_from(frame))[::2] != layout.fixed:
            if (layout := _learn(frame)) is None:
                return []
            if len(self._layouts) >= _MAX_LAYOUTS:
                self._layouts.clear()
            self._layouts[key] = layout
            parts = layout.cutter.unpack_from(frame)
        return [
            Sample(sv_id, layout.simulated, parts[count], parts[data]) for sv_id, count, data in layout.asdus
        ]


def _learn(frame: bytes) -> _Layout | None:
    try:
        if (decoded := sv.decode_sv_frame(frame)) is None:
            return None
        header, pdu = decoded
        start = 22 if header.vlan_id is None else 26
        fields = list(_changing_fields(frame, start, ber.decode_tlv(frame, start).end, 0))
    except (ValueError, OverflowError):
        return None
    pattern, at = ">", 0
    parts: dict[int, list[int]] = {_COUNTER: [], _TIME: [], _SAMPLE: []}
    for number, (tag, first, end) in enumerate(fields):
        pattern += f"{first - at}s" + ("H" if tag == _COUNTER and end - first == 2 else f"{end - first}s")
        parts[tag].append(2 * number + 1)
        at = end
    if not len(parts[_COUNTER]) == len(parts[_SAMPLE]) == len(pdu.asdus):
        return None
    # What follows the PDU is left out: a PRP trailer has a counter of its own.
    cutter = struct.Struct(f"{pattern}{start + len(header.apdu) - at}s")
    asdus = list(zip((asdu.sv_id for asdu in pdu.asdus), parts[_COUNTER], parts[_SAMPLE], strict=True))
    return _Layout(cutter, cutter.unpack_from(frame)[::2], asdus, bool(header.reserved1 & _SIMULATED))


def _changing_fields(frame: bytes, at: int, end: int, depth: int) -> Iterator[tuple[int, int, int]]:
    while at < end:
        field = ber.decode_tlv(frame, at)
        first, at = field.end - len(field.value), field.end
        if depth == len(_CONTAINERS):
            if field.tag in (_COUNTER, _TIME, _SAMPLE):
                yield field.tag, first, at
        elif field.tag == _CONTAINERS[depth]:
            yield from _changing_fields(frame, first, at, depth + 1)
