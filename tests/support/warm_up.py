"""Compiles the kernels once, and the tests meanwhile, so that parallel workers do not each do it."""

import subprocess
import sys

from edge_agent.live.kernels import load_kernels

if __name__ == "__main__":
    with subprocess.Popen(
        [sys.executable, "-m", "pytest", "--collect-only"], stdout=subprocess.DEVNULL
    ) as other:
        load_kernels()
        other.kill()  # if the kernels were on disk, so are the tests
