"""The mends for what people mistype in TOML, where the parser's and pydantic's own words do not help."""

import re

_DATE = "Write the date as year-month-day, like 2004-06-01."
_NUMBER = "Write the number alone, with no quotes and no unit."
_RATIO = "Write a ratio as one number: 200 for 1000/5."

# Tried in order, on a line without its quoted text and its comment.
_SYNTAX = [
    (r"^\s*```", "Remove the lines of backticks that came with the pasted text."),
    (r"^\s*[\w.-]+\s*:", "Write = in place of the colon."),
    (r";|\s//|^//", "Start a comment with #, and put each key on a line of its own."),
    (r"=\s*(?!true|false)(?i:true|false|yes|no|on|off)\b", "Write true or false, in lower case."),
    (r"=\s*(\d{1,4}[/.]\d{1,2}[/.]\d{2,4}|\d{1,2}-\w{1,3}-\d{2,4}|\d{4}-(\d-\d+|\d+-\d))\s*$", _DATE),
    (r"=\s*\d+(\.\d+){3}", 'Put the address in "quotes".'),
    (r"=\s*[\d.]+\s*[/:]\s*[\d.]+", _RATIO),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"[=\[,]\s*[\dA-F]{4,}[hH]\b", "Write a hexadecimal number like 0x8000."),
    (r"[=\[,]\s*0\d+\s*([,}\]]|$)", "Leave out the leading zeros."),
    (r"=\s*-?\.\d", "Write a 0 before the decimal point."),
    (r"=\s*-?[\d.]+\s*[A-Za-z°%]+\s*([,}]|$)", _NUMBER),
    (r",\s*\}", "Remove the comma before the }."),
    (r"\{[^}]*$", "Keep everything from { to } on one line."),
]
_BY_TYPE = {
    "date": _DATE,
    "float_parsing": _NUMBER,
    "int_parsing": _NUMBER,
    "int_from_float": "Write a whole number.",
    "tuple_type": "Write it as a list, in [ ].",
    "list_type": "Write it as a list, in [ ].",
    "string_type": 'Write one piece of text, in "quotes".',
}
# What manuals and other tools call our keys.
OTHER_NAMES = {
    **dict.fromkeys(["ip", "ip_address", "address", "hostname", "broker", "server"], "host"),
    **dict.fromkeys(["slave", "slave_id", "slave_address", "device_id"], "unit"),
    "register": "address",
    "function": "table",
    "function_code": "table",
    "format": "type",
    "multiplier": "scale",
    "gain": "scale",
    "com_port": "serial_port",
}


def syntax_mend(line: str, problem: str) -> str:
    if "\\" in line:
        return "Write paths with / in place of \\."
    if re.search("[“”‘’]", line):
        return 'Use straight "quotes" in place of curly ones.'
    if hidden := next((c for c in line if not c.isprintable() and c != "\t"), None):
        return f"Retype the line: it holds the invisible character U+{ord(hidden):04X}."
    if problem.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        return "This key or table is there already: merge the two."
    bare = re.sub(r"\"[^\"]*\"|'[^']*'", '""', line[:400]).partition("#")[0]
    usual = 'Write key = value, with text in "quotes".'
    return next((mend for pattern, mend in _SYNTAX if re.search(pattern, bare)), usual)


def value_mend(error_type: str, message: str, value: object) -> str:
    if error_type == "float_parsing" and re.fullmatch(r"[\d.]+\s*[/:]\s*[\d.]+", str(value)):
        return _RATIO
    own_words = message.removeprefix("Value error, ").replace("Input should", "It must").rstrip(".") + "."
    return _BY_TYPE.get("date" if error_type.startswith("date_") else error_type, own_words)
