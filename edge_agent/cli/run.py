import argparse
import signal

from edge_agent.cli.common import add_site
from edge_agent.config.site import load_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--verbose", action="store_true", help="log debugging detail too")


def run(args: argparse.Namespace) -> int:
    from edge_agent.live.credentials import check_secrets
    from edge_agent.live.logs import start_logging

    site = load_site(args.site, live=True)
    check_secrets(site)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # by default it would end the start-up
    start_logging(args.verbose)

    from edge_agent.agent import Agent
    from edge_agent.live.kernels import restart_if_compiled

    restart_if_compiled()
    agent = Agent(site)
    signal.signal(signal.SIGHUP, lambda *_: agent.reload())
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: agent.stop())
    agent.run()
    return 0
