"""Each way of saving one log gives the values that it was made from."""

import csv
import datetime as dt
import io
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from edge_agent.config.spec import TransformerSpec
from edge_agent.tables import TableOptions, read_log

SPEC = TransformerSpec(rated_current_a=1000, rated_mva=20)
HEADER = ["time", "current_a", "ambient_c", "top_oil_c"]
TIMES = [
    dt.datetime(2024, 10, 11, tzinfo=dt.UTC) + dt.timedelta(minutes=450 * row / 10) for row in range(120)
]
VALUES = [[850 + 3 * row, round(row / 7 - 5.05, 2), 40.5 + row % 9] for row in range(120)]


def table(header=HEADER, time="{:%Y-%m-%d %H:%M:%S}".format, number=str, above=(), below=()):
    def cells(value):
        return value if isinstance(value, list) else [value]

    rows = [[*cells(time(when)), *map(number, values)] for when, values in zip(TIMES, VALUES, strict=True)]
    return [*above, header, *below, *rows]


def text(rows=None, **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows(rows or table())
    return out.getvalue()


def workbook(rows, sheets=("Log",)):
    book = openpyxl.Workbook()
    book.active.append(["Exported from the historian"])
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def in_other_units(header, **more):
    rows = table(header, number=float, **more)
    for row in rows[-len(TIMES) :]:
        row[1:] = f"{row[1] / 1000:.4f}", f"{row[2] * 1.8 + 32:.4f}", f"{row[3] + 273.15:.2f}"
    return text(rows)


def with_times(form, header=("time",)):
    return text(table([*header, *HEADER[1:]], form.format if isinstance(form, str) else form))


def serial(when):
    return (when - dt.datetime(1899, 12, 30, tzinfo=dt.UTC)) / dt.timedelta(days=1)


def naive(when):
    return when.replace(tzinfo=None)


def comma(value):
    return str(value).replace(".", ",")


UNITS = ["Timestamp", "Current [A]", "Ambient (°C)", "Top oil [°C]"]
FORMS = {
    "plain": text(),
    **{
        encoding: text(table(UNITS)).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "gbk")
    },
    "crlf": text(lineterminator="\r\n"),
    "cr": text(lineterminator="\r"),
    "no last line end": text().rstrip(),
    "tabs": text(delimiter="\t"),
    "quoted": text(quoting=csv.QUOTE_ALL),
    "spaces": text().replace(",", " , "),
    "separator at line ends": text().replace("\n", ",\n").replace(",\n", "\n", 1),
    "empty rows": text().replace("\n2024-10-12 00", "\n\n,,,\n  \n2024-10-12 00"),
    "decimal commas": text(table(number=comma), delimiter=";"),
    "quoted decimal commas": text(table(number=comma)),
    "thousands commas": text(table(number="{:,}".format)),
    "thousands points": text(table(number=lambda v: f"{v:,}".translate({44: 46, 46: 44})), delimiter=";"),
    "thousands spaces": text(table(number=lambda v: comma(f"{v:_}").replace("_", "\xa0")), delimiter=";"),
    "exponents": text(table(number="{:.5E}".format)),
    "17 digits": text(table(number="{:.17g}".format)),
    "typographic minus": text(table(number=lambda v: str(v).replace("-", "−"))),
    "bracketed minus": text(table(number=lambda v: f"({-v})" if v < 0 else v)),
    "minus last": text(table(number=lambda v: f"{-v}-" if v < 0 else v)),
    "titles": text(
        table(above=[["Station North"], ["Date", "2024-11-01"], [], ["", "Load", "Temperatures"]])
    ),
    "sep line": "sep=;\n" + text(delimiter=";"),
    "total": text() + "Total,123456,400,5000\n",
    "two exports": text().replace("\n2024-10-12 00:00", "\n" + ",".join(HEADER) + "\n2024-10-12 00:00"),
    "line break in header": text(table(["Time", "Current\n[A]", "Ambient\n[degC]", "Top oil\n[degC]"])),
    "remarks": text([[*row, 'said "stop",\nthen left' if n == 9 else ""] for n, row in enumerate(table())]),
    "shouting": text(table([" TIME STAMP", "LOAD_CURRENT ", "AmbientTemp", "TOP-OIL TEMPERATURE"])),
    "own name": text(table(["Time", "T1 Current", "Ambient", "T1.TopOil"])),
    "units in header": in_other_units(["Time", "Current (kA)", "Ambient (°F)", "Top oil [K]"]),
    "units in names": in_other_units(["time", "current_ka", "ambient_f", "top_oil_k"]),
    "units row": in_other_units(["Time", "Current", "Ambient", "Top oil"], below=[["", "kA", "deg F", "K"]]),
    "tags, then units": in_other_units(
        ["Time", "Current", "Ambient", "Top oil"],
        below=[["", "N1.I", "N1.TA", "N1.TO"], ["-", "[kA]", "°F", "K"]],
    ),
    "units in cells": text(
        [HEADER] + [[t, f"{i} A", f"{float(a) * 1.8 + 32:.4f} °F", f"{o}°C"] for t, i, a, o in table()[1:]]
    ),
    "iso with z": with_times("{:%Y-%m-%dT%H:%M:%S}.000Z"),
    "offsets": with_times(lambda t: t.astimezone(ZoneInfo("America/St_Johns")).isoformat()),
    "zone names": with_times(lambda t: f"{t.astimezone(ZoneInfo('Europe/Oslo')):%Y-%m-%d %H:%M %Z}"),
    "zone in header": with_times(lambda t: f"{t + dt.timedelta(hours=2):%Y-%m-%d %H:%M}", ["Time (UTC+2)"]),
    "zone in the header of a first column of clock times": with_times(
        lambda t: f"{t + dt.timedelta(hours=2):%H:%M %Y-%m-%d}".split(), ["Time (UTC+2)", "Date"]
    ),
    "day first": with_times("{:%d/%m/%Y %H:%M}"),
    "dots": with_times("{:%d.%m.%y %H.%M.%S}"),
    "month first": with_times("{:%-m/%-d/%Y %-I:%M:%S %p}"),
    "month names": with_times("{:%d-%b-%y %H:%M:%S}"),
    "long dates": with_times("{:%A, %B %d, %Y %I:%M %p}"),
    "compact": with_times("{:%Y%m%d%H%M}"),
    "date and time": with_times(lambda t: [f"{t:%d.%m.%Y}", f"{t:%H:%M}"], ["Date", "Time"]),
    "24:00": with_times(
        lambda t: [f"{t - dt.timedelta(seconds=1):%Y-%m-%d}", f"{t:%H:%M}".replace("00:00", "24:00")],
        ["Date", "Time"],
    ),
    "date beside timestamp": with_times(lambda t: [f"{t:%Y-%m-%d}", t.isoformat()], ["Date", "Timestamp"]),
    "serials": with_times(lambda t: f"{serial(t):.5f}"),
    "serial and fraction": with_times(lambda t: list(divmod(serial(t), 1)), ["Date", "Time"]),
    "epoch seconds": with_times(lambda t: int(t.timestamp())),
    "epoch milliseconds": with_times(lambda t: int(t.timestamp() * 1000)),
    "unnamed index": with_times("{:%Y-%m-%d %H:%M}", [""]),
    "newest first": text([HEADER, *table()[:0:-1]]),
    "shuffled": text([HEADER, *table()[1::2], *table()[2::2]]),
    "each row twice": text([HEADER, *sorted(table()[1:] * 2)]),
    "xlsx": workbook(table(UNITS, naive, float, above=[["Station North"], []])),
    "xlsx of text": workbook(table(number=comma)),
    "xlsx date and time": workbook(
        table(["Date", "Time", *HEADER[1:]], lambda t: [t.date(), t.time()], float)
    ),
}


def assert_is_the_log(series):
    assert series.time_s.tolist() == [when.timestamp() for when in TIMES]
    assert sorted(series.inputs) == sorted(HEADER[1:])
    np.testing.assert_allclose(
        np.column_stack([series.inputs[name] for name in HEADER[1:]]), VALUES, atol=1e-9
    )


def read(tmp_path, *contents, **options):
    paths = [tmp_path / f"log{number}.dat" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_log(paths, SPEC, TableOptions(**options), "T1")[0]


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_same_values(tmp_path, form):
    assert_is_the_log(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize(
    "form", ["plain", "quoted", "remarks", "empty rows", "month first", "thousands points"]
)
def test_form_survives_being_read_in_many_pieces(tmp_path, monkeypatch, form):
    monkeypatch.setattr("edge_agent.tables.text._PIECE_CHARACTERS", 130)
    assert_is_the_log(read(tmp_path, FORMS[form]))


def test_code_page_can_be_named(tmp_path):
    content = text(table(["Время", "Ток, А", "Воздух", "Масло [°С]"]), delimiter=";").encode("cp1251")
    columns = tuple(zip(HEADER, ["время", "Ток, А", "воздух", "масло"], strict=True))
    assert_is_the_log(read(tmp_path, content, encoding="cp1251", columns=columns))


def test_column_option_can_add_a_unit_or_count_positions(tmp_path):
    columns = (("time", "#1"), ("current_a", "x [kA]"), ("ambient_c", "y (degF)"), ("top_oil_c", "#4 [K]"))
    assert_is_the_log(read(tmp_path, in_other_units(["w", "x", "y", "z"]), columns=columns))


def test_files_that_follow_each_other_may_overlap_and_differ_in_form(tmp_path):
    later = text([UNITS, *table(number=comma)[50:]], delimiter=";")
    assert_is_the_log(read(tmp_path, later, text(table()[:50])))
    assert_is_the_log(read(tmp_path, text(table()[:80]), text([HEADER, *table()[60:]])))


def test_files_side_by_side_may_each_call_their_column_value(tmp_path):
    files = [text([["Time", "Value"]] + [[row[0], row[n]] for row in table()[1:]]) for n in (1, 2, 3)]
    columns = tuple((name, f"log{n}.dat:Value") for n, name in enumerate(HEADER[1:]))
    assert_is_the_log(read(tmp_path, *files, columns=columns))


def test_sheet_is_chosen_by_name(tmp_path):
    assert_is_the_log(read(tmp_path, workbook(table(), ["T1", "T2"]), sheets=("t2",)))


@pytest.mark.parametrize(("header", "per_ampere"), [("Load [%]", 0.1), ("Load (MVA)", 0.02), ("Load", 0.001)])
def test_load_in_other_units_becomes_per_unit(tmp_path, header, per_ampere):
    rows = [["Time", header, "Ambient"]] + [
        [t, f"{int(i) * per_ampere:.5f}", a] for t, i, a, _ in table()[1:]
    ]
    np.testing.assert_allclose(read(tmp_path, text(rows)).inputs["load_pu"], np.array(VALUES)[:, 0] / 1000)


def test_cells_formatted_as_percent_are_not_divided_twice(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Time", "Load [%]", "Ambient"],
        [naive(TIMES[0]), 0.85, 1.234],
        [naive(TIMES[1]), 0.9, "2,5"],
    ):
        book.active.append(row)
    book.active["B2"].number_format = book.active["B3"].number_format = "0%"
    book.save(out := io.BytesIO())
    inputs = read(tmp_path, out.getvalue()).inputs
    assert inputs["load_pu"] == pytest.approx([0.85, 0.9])
    assert inputs["ambient_c"].tolist() == [1.234, 2.5]
