"""Compiles the kernels once, so that parallel test workers do not each do it."""

from edge_agent.live.kernels import load_kernels

if __name__ == "__main__":
    load_kernels()
