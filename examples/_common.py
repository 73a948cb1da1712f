"""Options that all examples share. Importing this makes `models/` importable."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))


def parser(description):
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--output", type=Path, default=Path(), help="folder for the figures")
    options.add_argument("--quick", action="store_true", help="a short run, to see that it works")
    options.add_argument("--seed", type=int, default=0)
    return options


def save(figure, options, name):
    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output / name)
    print(f"Figure: {options.output / name}")


def length(options, thin=20):
    """The options of `sample` for a quick run."""
    return {"chains": 2, "draws": 10, "warmup": 10, "thin": thin} if options.quick else {}
