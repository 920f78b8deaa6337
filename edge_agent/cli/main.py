"""Picks the command, and turns errors into exit codes. Only the chosen command is imported."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from edge_agent.errors import AgentError, InputError

COMMANDS = {
    "demo": "watch a simulated substation go through an overload, faults and an outage",
    "run": "monitor a site",
    "simulate": "serve a site's devices on loopback",
    "check": "validate a site file, and read every point once with --probe",
    "discover": "write a device profile from an SCL file or a live IED",
    "status": "show the state of the store and of each transformer",
    "export": "write samples, hours or events as CSV",
    "backup": "copy the store to one file",
    "restore": "bring a backup into a site's data directory",
    "replay": "run a recorded log through the monitor",
    "fit": "identify thermal parameters from a log or the history",
    "rating": "show how hard a transformer can be run now",
    "forecast": "estimate residual life",
    "assess": "compare life assessments from records and history",
    "reliability": "compute SAIFI, SAIDI, CAIDI and ASAI from an incident list",
    "report": "write a printable HTML report",
}
_EXTRAS = {"scipy": "studies", "matplotlib": "studies", "jinja2": "studies", "amqtt": "demo"}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = build_parser(words).parse_args(words)
        return int(args.run(args))
    except AgentError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except ModuleNotFoundError as error:
        if (extra := _EXTRAS.get((error.name or "").partition(".")[0])) is None:
            raise
        return _fail(f'this needs {error.name}. Install the {extra} extra: pip install ".[{extra}]"', 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # else the exit flush fails too
        return 1
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 1)


def build_parser(words: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="edge-agent", description="A transformer monitor.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=_version() if "--version" in words else "")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:
            module = import_module(f"edge_agent.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _version() -> str:
    from importlib.metadata import version

    return f"edge-agent {version('edge-agent')}"


def _fail(message: str, code: int) -> int:
    print(f"edge-agent: {message}", file=sys.stderr)
    return code
