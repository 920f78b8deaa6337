"""A master for each protocol, on a stack that shares no code with our server. Each gets the point list."""

import math
import re
import struct
import subprocess
import time
from datetime import UTC
from typing import NamedTuple

from open61850.mms import rcb
from open61850.mms.client import MmsClient
from open61850.mms.pdu import ObjectName
from open61850.mms.report import decode_report
from open61850.quality import Quality, TimeQuality

from tests.support.tools import need_module, need_tool, wait_for


class Read(NamedTuple):
    value: float
    quality: str  # good, doubted or bad
    utc_s: float | None = None
    time_is_doubtful: bool | None = None


class Master:
    def __init__(self, port, points):
        self.port, self.points = port, points
        self.events = []  # key, what was read, and when

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        pass

    def history(self, key):
        return [read for name, read, _ in self.events if name == key]

    def until(self, key, value, quality="good"):
        def found():
            return [read for read in self.history(key) if (read.value, read.quality) == (value, quality)]

        return wait_for(found, what=f"{key} = {value}, {quality}")[-1]


class Mbpoll(Master):
    """libmodbus."""

    def run(self, *words, unit=1):
        command = [need_tool("mbpoll", "mbpoll"), "-0", "-1", "-o", "10", "-a", unit, "-p", self.port, *words]
        return subprocess.run(list(map(str, command)), capture_output=True, text=True)

    def registers(self, start, count, kind):
        found, width = [], 2 if kind.endswith(("float", "int")) else 1
        for first in range(0, count, 60):
            done = self.run(
                "-B", "-t", kind, "-r", start + width * first, "-c", min(60, count - first), "127.0.0.1"
            )
            assert done.returncode == 0, done.stderr
            found += map(float, re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE))
        return found

    def read_all(self):
        rows = {key: row for key, row in self.points.items() if row["type"] == "float32"}
        count = max(int(row["address"]) for row in rows.values()) // 2 + 1
        values, qualities = self.registers(0, count, "3:float"), self.registers(40_000, count, "4")
        *_, high, low, milliseconds, flags = self.registers(
            int(self.points["sample_count"]["address"]), 6, "3"
        )
        stamp = (65_536 * high + low + milliseconds / 1000, bool(int(flags) & 1))
        found = {}
        for key, row in rows.items():
            word = int(qualities[int(row["quality_address"]) - 40_000])
            found[key] = Read(
                values[int(row["address"]) // 2], ("good", "doubted", "doubted", "bad")[word], *stamp
            )
            assert math.isnan(found[key].value) == (word == 3)
        return found


class MmsMaster(Master):
    """open61850."""

    def __init__(self, port, points, block="BR$brcb{}01", entry_id=None):
        super().__init__(port, points)
        self.reports, self._members = [], {}
        self._keys = {self.name_of(key): key for key in points}
        self.client = MmsClient.connect("127.0.0.1", port, timeout=30, on_information_report=self._reported)
        for domain in sorted({name.domain for name in self._keys}) if block else ():
            for data_set in ("Alarms", "Measured"):
                members = self.client.get_data_set_members(ObjectName(f"LLN0${data_set}", domain))
                self._members[f"{domain}/LLN0${data_set}"] = members
                resume = entry_id if (domain, data_set) == ("EDGET1", "Alarms") else None
                settings = rcb.RcbSettings(intg_pd_ms=None, general_interrogation=False, entry_id=resume)
                rcb.enable(self.client, ObjectName(f"LLN0${block.format(data_set)}", domain), settings)

    def close(self):
        self.client.close()

    def name_of(self, key):
        domain, node, name = re.split("[/.]", self.points[key]["address"])
        return ObjectName(f"{node}${'MX' if self.points[key]['type'] == 'MV' else 'ST'}${name}", domain)

    def read_all(self):
        return {key: self._read(self.client.read(name)) for name, key in self._keys.items()}

    def _read(self, data):
        value, q, t = data.members
        value = value.members[0] if hasattr(value, "members") else value
        validity = Quality.from_bitstring(q).validity
        quality = {"good": "good", "questionable": "doubted", "invalid": "bad"}[validity]
        return Read(
            value.value,
            quality,
            t.value.timestamp(),
            TimeQuality.from_octet(t.quality).clock_not_synchronized,
        )

    def _reported(self, message):
        report = decode_report(message)
        for entry in report.entries:
            key = self._keys[self._members[report.data_set][entry.index]]
            self.events.append((key, self._read(entry.value), time.time()))
        self.reports.append(report)


class C104Master(Master):
    """lib60870."""

    def __init__(self, port, points):
        super().__init__(port, points)
        c104 = self.c104 = need_module("c104", "c104")
        self.frames, self._static = [], {}
        self._keys = {int(row["address"]): key for key, row in points.items()}
        self.client = c104.Client(tick_rate_ms=50, command_timeout_ms=20_000)
        self.connection = self.client.add_connection("127.0.0.1", port, c104.Init.NONE)
        self.connection.protocol_parameters.receive_window_size = 1  # acknowledge at once
        self.station = self.connection.add_station(1)

        # It lets an address have only one type, so it gets none, and hands over all that it has decoded.
        def keep_unknown(
            client: c104.Client, station: c104.Station, io_address: int, point_type: c104.Type
        ) -> None:
            pass

        def unexpected(connection: c104.Connection, message: c104.IncomingMessage, cause: c104.Umc) -> None:
            if int(message.type) in (1, 13, 30, 36):
                self._take(message)
                while message.next():
                    self._take(message)

        def raw(connection: c104.Connection, data: bytes) -> None:
            self.frames.append(data[6:])

        self.client.on_new_point(keep_unknown)
        self.connection.on_unexpected_message(unexpected)
        self.connection.on_receive_raw(raw)
        self.client.start()
        wait_for(self._is_started, what="STARTDT")

    def _is_started(self):
        if self.connection.state == self.c104.ConnectionState.OPEN_MUTED:
            self.connection.unmute()  # now and then it does not by itself
        return self.connection.state == self.c104.ConnectionState.OPEN

    def close(self):
        self.client.stop()

    def _take(self, message):
        info, flags = message.info, int(message.info.quality.value)
        quality = {0: "good", 0x40: "doubted", 0x80: "bad"}[flags]
        key = self._keys.get(message.io_address, message.io_address)
        if int(message.type) < 30:
            self._static[key] = Read(float(info.value), quality)
        else:
            # It takes the time for local, so its fields are read back in the same way.
            utc_s = info.recorded_at.replace(tzinfo=UTC).timestamp()
            self.events.append((key, Read(float(info.value), quality, utc_s), time.time()))

    def read_all(self):
        self._static, self.frames = {}, []
        self.connection.interrogation(1, wait_for_response=False)
        wait_for(lambda: any(frame[:3] == bytes([100, 1, 10]) for frame in self.frames), what="its end")
        return dict(self._static)


class Opendnp3Master(Master):
    def __init__(self, port, points, address=1):
        super().__init__(port, points)
        dnp = self.dnp = need_module("opendnp3", "yadnp3")
        self.tasks, self.indications, self.variations, self.unsolicited, self._static = [], [], [], 0, {}
        self._keys = {(row["type"] == "g1v2", int(row["address"])): key for key, row in points.items()}
        master = self

        class Handler(dnp.ISOEHandler):
            def BeginFragment(self, info):
                master.unsolicited += info.unsolicited

            def EndFragment(self, info):
                pass

            def Process(self, info, values):
                master._take(info, values)

        class Application(dnp.IMasterApplication):
            def OnReceiveIIN(self, iin):
                master.indications.append(
                    {name for name, bit in dnp.IINBit.__members__.items() if iin.IsSet(bit)}
                )

            def OnTaskComplete(self, info):
                master.tasks.append((info.type.name, info.result.name))

        self.handler, self._application, config = Handler(), Application(), dnp.MasterStackConfig()
        config.link.LocalAddr, config.link.RemoteAddr = address, 1024
        config.master.responseTimeout = dnp.TimeDuration.Seconds(20)
        self._manager = dnp.DNP3Manager(1)
        hosts, levels = [dnp.IPEndpoint("127.0.0.1", port)], dnp.LogLevels(0)
        self._channel = self._manager.AddTCPClient(
            "c", levels, dnp.ChannelRetry.Default(), hosts, "127.0.0.1", None
        )
        self.master = self._channel.AddMaster("m", self.handler, self._application, config)
        self.master.Enable()
        wait_for(lambda: any(name == "ENABLE_UNSOLICITED" for name, _ in self.tasks), what="its start-up")

    def close(self):
        self._manager.Shutdown()

    def _take(self, info, values):
        self.variations.append(info.gv.name)
        for item in values:
            binary, flags = isinstance(item.value.value, bool), item.value.flags.value & 0x7F
            key = self._keys.get((binary, item.index), (binary, item.index))
            value = item.value.value * float(self.points[key]["scale"] if key in self.points else 1)
            quality = {1: "good", 0x41: "doubted", 0: "doubted", 4: "bad", 2: "bad", 0x21: "over range"}[
                flags
            ]
            if info.isEventVariation:
                self.events.append((key, Read(value, quality, item.value.time.value / 1000), time.time()))
            else:
                self._static[key] = Read(value, quality)

    def finish(self, start_task):
        """The error indications of the reply to it."""
        done = len(self.tasks)
        start_task()
        wait_for(lambda: any(name == "USER_TASK" for name, _ in self.tasks[done:]), what="the task")
        return self.indications[-1] & {"FUNC_NOT_SUPPORTED", "OBJECT_UNKNOWN", "PARAM_ERROR"}

    def scan(self, *headers):
        self._static, self.variations = {}, []
        self.errors = self.finish(lambda: self.master.Scan(list(headers), self.handler))
        return dict(self._static)

    def read_all(self):
        return self.scan(self.dnp.Header.AllObjects(60, 1))


def modbus_request(pdu, unit=1):
    return struct.pack(">HHHB", 7, 0, len(pdu) + 1, unit) + pdu


MASTERS = {"iec61850": MmsMaster, "iec104": C104Master, "dnp3": Opendnp3Master, "modbus": Mbpoll}
