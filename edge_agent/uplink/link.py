"""One MQTT connection. paho speaks the protocol; queueing, waiting and reconnecting are ours."""

import time
from enum import Enum, auto
from typing import Any, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import SecretStr

from edge_agent.uplink.wire import Wire, explain, is_hang_up

HUNG_UP = -1  # in place of a reason code, when the broker closed the connection without giving one
_UNSUPPORTED_VERSION = 0x84
_WITH_WILL = ReasonCode(PacketTypes.DISCONNECT, identifier=0x04)
_BAD_CREDENTIALS = (0x86, 0x87)
_PACKET_OVERHEAD_BYTES = 10  # fixed header, topic length, packet id, property length


class Refusal(NamedTuple):
    """Why the broker did not take a message: an MQTT 5 reason code, and its text."""

    code: int
    text: str

    @property
    def is_quota(self) -> bool:
        return self.code in (0x96, 0x97)

    @property
    def is_about_content(self) -> bool:
        return self.code in (0x95, 0x99)


class Ending(Enum):
    UNREACHABLE = auto()
    CLOSED = auto()
    SILENT = auto()
    REFUSED = auto()
    WRONG_VERSION = auto()


class LinkDown(Exception):
    def __init__(self, ending: Ending, problem: str, code: int = HUNG_UP) -> None:
        super().__init__(problem)
        self.ending = ending
        self.refusal = Refusal(code, problem)


class Will(NamedTuple):
    topic: str
    payload: bytes
    retain: bool


class Login(NamedTuple):
    client_id: str
    username: str | None
    password: SecretStr | None


class _Client(paho.Client):
    wire: Wire

    def _create_socket(self) -> Any:
        return self.wire


class Link:
    """Made anew for each connection, always with a clean session: the store is the only queue."""

    def __init__(self, wire: Wire, version: str, login: Login, will: Will | None, keepalive_s: int) -> None:
        self.wire, self.version, self.keepalive_s = wire, version, keepalive_s
        self.accepted = False
        self.keeps_will = False  # whether a polite close still asks for the will, where MQTT 5 allows
        self.heard_s = time.monotonic()
        self.receive_maximum = 65_535
        self.max_packet_bytes = 2**28
        self.answers: list[tuple[int, Refusal | None]] = []  # to publications and subscriptions, by packet id
        self.messages: list[tuple[str, bytes]] = []
        self._down: LinkDown | None = None

        protocol = paho.MQTTv5 if version == "5" else paho.MQTTv311
        self._client = client = _Client(
            CallbackAPIVersion.VERSION2, login.client_id, protocol=protocol, reconnect_on_failure=False
        )
        client.wire = wire
        client.max_inflight_messages = 0
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        if login.username:
            client.username_pw_set(
                login.username, login.password.get_secret_value() if login.password else None
            )
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        client.connect("wire", keepalive=keepalive_s)

    def too_large(self, topic: str, payload: bytes) -> Refusal | None:
        if len(payload) + len(topic.encode()) + _PACKET_OVERHEAD_BYTES <= self.max_packet_bytes:
            return None
        return Refusal(0x95, f"{len(payload)} bytes do not fit its packet limit of {self.max_packet_bytes}")

    def publish(self, topic: str, payload: bytes, *, qos: int, retain: bool = False) -> int:
        # paho calls on_publish for QoS 0 too, at a cost, though no broker has answered.
        if (self._client.on_publish is None) == bool(qos):
            self._client.on_publish = self._on_publish if qos else None
        return self._client.publish(topic, payload, qos, retain).mid

    def subscribe(self, topic: str) -> int:
        return self._client.subscribe(topic, qos=1)[1] or 0

    def read(self) -> None:
        try:
            self.wire.fill()
        except OSError as error:
            raise _broken(error) from None
        if self.wire.has_unread:
            self.heard_s = time.monotonic()
        while self.wire.has_unread and not self._down:
            try:
                self._client.loop_read()
            except (KeyError, ValueError):  # paho 2.1, on a reason code that it does not expect
                self._down = _garbled()
        if self._down:
            raise self._down

    def flush(self) -> None:
        try:
            self.wire.flush()
        except OSError as error:
            self.read()  # a TLS alert or a DISCONNECT says more than the failed write
            raise _broken(error) from None

    def keep_alive(self) -> None:
        self._client.loop_misc()
        if self._down:
            raise self._down

    def close(self, *, politely: bool) -> None:
        """Only a polite close keeps the broker from publishing the will."""
        if politely:
            self._client.disconnect(_WITH_WILL if self.keeps_will and self.version == "5" else None)
        self.wire.shut(1.0 if politely else 0.0)
        del self._client  # its callbacks point back here, and it holds a window of payloads

    def _on_connect(self, client: paho.Client, _data: Any, _flags: Any, reason: Any, properties: Any) -> None:
        if reason.value == _UNSUPPORTED_VERSION:
            self._down = LinkDown(Ending.WRONG_VERSION, f"it does not speak MQTT {self.version}")
        elif reason.is_failure:
            mend = ": check username and password" if reason.value in _BAD_CREDENTIALS else ""
            self._down = LinkDown(Ending.REFUSED, f"it refused the connection ({str(reason).lower()}){mend}")
        else:
            self.accepted = True
            self.receive_maximum = getattr(properties, "ReceiveMaximum", self.receive_maximum)
            self.max_packet_bytes = getattr(properties, "MaximumPacketSize", self.max_packet_bytes)
            self.keepalive_s = getattr(properties, "ServerKeepAlive", 0) or self.keepalive_s

    def _on_disconnect(
        self, _client: paho.Client, _data: Any, flags: Any, reason: Any, _properties: Any
    ) -> None:
        if self._down:
            return
        if flags.is_disconnect_packet_from_server:
            problem = f"it closed the connection ({str(reason).lower()})"
            self._down = LinkDown(Ending.CLOSED, problem, reason.value)
        elif reason == "Keep alive timeout":
            self._down = LinkDown(Ending.SILENT, "it stopped answering")
        else:
            self._down = _garbled()

    def _on_publish(self, _client: paho.Client, _data: Any, mid: int, reason: Any, _properties: Any) -> None:
        self.answers.append(
            (mid, Refusal(reason.value, str(reason).lower()) if reason.value >= 0x80 else None)
        )

    def _on_subscribe(self, client: paho.Client, data: Any, mid: int, reasons: Any, properties: Any) -> None:
        for reason in reasons:
            self._on_publish(client, data, mid, reason, properties)

    def _on_message(self, _client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        self.messages.append((message.topic, bytes(message.payload)))


def _broken(error: OSError) -> LinkDown:
    return LinkDown(Ending.CLOSED if is_hang_up(error) else Ending.SILENT, explain(error))


def _garbled() -> LinkDown:
    return LinkDown(Ending.CLOSED, "its answer is not valid MQTT")
