"""The store outlives many a system's SQLite, and takes an error in a query for damage."""

import subprocess
import sys

from tests.support.tools import ROOT, need_module

WITH_ANOTHER_SQLITE = """
import sys, pysqlite3, pytest
sys.modules["sqlite3"] = pysqlite3
sys.exit(pytest.main(sys.argv[1:]))
"""


def test_a_sound_store_stays_sound_under_a_recent_sqlite(tmp_path):
    need_module("pysqlite3", "pysqlite3-binary")
    tests = ["tests/store/test_commits.py", "-k", "restart or killed", f"--basetemp={tmp_path}"]
    command = [sys.executable, "-c", WITH_ANOTHER_SQLITE, *tests]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
