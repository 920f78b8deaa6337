"""Compiles the kernels once, so that parallel test workers do not each do it."""

from edge_agent.cli.main import main

if __name__ == "__main__":
    raise SystemExit(
        main(["forecast", "examples/site.toml", "examples/log.csv", "--transformer", "T1", "--futures", "2"])
    )
