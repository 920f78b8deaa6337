"""`edge-agent backup`."""

import argparse
from pathlib import Path

from edge_agent.cli.common import add_json, add_site, print_json
from edge_agent.cli.output_file import check_output
from edge_agent.common.errors import InputError
from edge_agent.config.site import load_site
from edge_agent.serve.book import book_as_state
from edge_agent.store.backup import back_up


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("file", type=Path, metavar="FILE", help="the backup to write")
    parser.add_argument(
        "--no-samples", action="store_true", help="only state, facts, hours and events: a small file"
    )
    parser.add_argument("--replace", action="store_true", help="overwrite FILE if it exists")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    check_output(args.file, site)
    if args.file.exists() and not args.replace:
        raise InputError("this file exists", file=args.file, mend="Give another name, or add --replace.")
    result = back_up(
        site.data_dir, args.file, samples=not args.no_samples, newer=book_as_state(site.data_dir)
    )
    if args.json:
        print_json({"file": str(args.file), **result})
    else:
        print(
            f"Wrote {args.file}: the state of {', '.join(result['transformers']) or 'no transformer'} at "
            f"{result['time']}, {result['hours']} hours, {result['events']} events, "
            f"{result['samples']} samples."
        )
    return 0
