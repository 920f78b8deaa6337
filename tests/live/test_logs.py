import logging
import os
import subprocess
import sys

from edge_agent.live.logs import RepeatFilter


def test_a_fault_that_repeats_each_second_is_logged_a_few_times_and_counted():
    now = [0.0]
    repeats, logged = RepeatFilter(lambda: now[0]), []
    for now[0] in range(601):
        for device in ("meter1", "meter2"):
            record = logging.makeLogRecord({"msg": "%s: no reply in %.2f s", "args": (device, now[0] / 7)})
            if repeats.filter(record):
                logged.append(record.getMessage())
    assert len(logged) == 8
    assert logged[-1].startswith("meter2")
    assert logged[-1].endswith("(597 more like this were not logged)")


def test_the_journal_gets_a_priority_and_no_time(tmp_path):
    program = "import logging, edge_agent.live.logs as l; l.start_logging(); logging.warning('two\\nlines')"
    with (tmp_path / "journal").open("w") as journal:
        status = os.fstat(journal.fileno())
        environment = {**os.environ, "JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        subprocess.run([sys.executable, "-c", program], stderr=journal, env=environment, check=True)
    assert (tmp_path / "journal").read_text() == "<4>two\n<4>lines\n"
