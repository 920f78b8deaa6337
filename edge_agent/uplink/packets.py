"""The MQTT packets of the busy path: PUBLISH out and PUBACK in (MQTT 5, sections 3.3 and 3.4).

Through paho these two take most of the uplink's CPU, in objects made for each message. All other
packets are left to it.
"""

from collections.abc import Iterator

PUBACK = 0x40
PINGREQ = b"\xc0\0"
_PUBLISH = 0x30
_MAX_INCOMING_BYTES = 65_536  # commands and states are small; anything larger is passed over


def publish(topic: bytes, payload: bytes, packet_id: int | None, *, retain: bool, v5: bool) -> bytes:
    """At QoS 1 with a packet id, at QoS 0 without."""
    head = len(topic).to_bytes(2) + topic
    if packet_id:
        head += packet_id.to_bytes(2)
    if v5:
        head += b"\0"  # no properties
    fixed = [_PUBLISH | (2 if packet_id else 0) | retain]
    length = len(head) + len(payload)
    while length > 127:
        fixed.append(length & 127 | 128)
        length >>= 7
    fixed.append(length)
    return bytes(fixed) + head + payload


class Splitter:
    """Cuts a stream of bytes into packets."""

    def __init__(self) -> None:
        self._rest = b""
        self._to_skip = 0

    def feed(self, data: bytes) -> Iterator[tuple[bytes, int]]:
        """Each whole packet, with the offset of its body. Raises ValueError on an impossible length."""
        start, data = self._to_skip, self._rest + data
        while header := _fixed_header(data, start):
            body, length = header
            if length <= _MAX_INCOMING_BYTES:
                if body + length > len(data):
                    break
                yield data[start : body + length], body - start
            start = body + length
        self._rest, self._to_skip = data[start:], max(0, start - len(data))


def _fixed_header(data: bytes, start: int) -> tuple[int, int] | None:
    length = 0
    for index, byte in enumerate(data[start + 1 : start + 5]):
        length |= (byte & 127) << 7 * index
        if byte < 128:
            return start + index + 2, length
    if len(data) >= start + 5:
        raise ValueError("a length of more than four bytes")
    return None
