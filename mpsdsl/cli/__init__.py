"""The `mpsdsl` command. It imports the library only once it has work to do."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from .. import __version__
from ..core.errors import MpsError


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.command is None:
        parser.print_help()
        return 0
    try:
        from .demo import demo

        demo(options.output, options.seed, options.steps, overwrite=options.force)
    except MpsError as error:
        print(f"mpsdsl: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mpsdsl", description="Images that honour a training image and indirect measurements."
    )
    parser.add_argument("--version", action="version", version=f"mpsdsl {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands")
    demo = commands.add_parser(
        "demo",
        help="invert a generated crosshole survey",
        description="Invert a generated crosshole survey, print a summary and write a figure.",
        epilog="example: mpsdsl demo --seed 1 --output channels.png",
    )
    demo.add_argument(
        "-o", "--output", type=Path, help="the figure (default: mpsdsl-demo.png, numbered if taken)"
    )
    demo.add_argument("--force", action="store_true", help="overwrite the output if it exists")
    demo.add_argument("--seed", type=int, default=0, help="of the case and the search (default: 0)")
    demo.add_argument("--steps", type=int, help="length of the search (default: from the problem)")
    return parser
