"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from _data import data

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))


def run_parts(*parts):
    """Call those of the functions that the command line names, or all of them."""
    (ROOT / "benchmarks/output").mkdir(exist_ok=True)
    for part in parts:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()


def strebelle():
    import mpsdsl as mps

    return mps.read_image(data("gaia/ti_strebelle.sgems"))


def timed(call):
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def in_new_process(function, *arguments, cores=None, cache=""):
    """Call a function of the running script in a new interpreter, so that nothing is compiled.

    It returns a dict, which gains "peak_mb". `since_launch()` tells it its cold time. `cache` is a
    folder for JAX's compiled code.
    """
    script = Path(sys.argv[0]).resolve()
    code = (
        f"import os, sys; sys.path.insert(0, {str(script.parent)!r})\n"
        + (f"os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}])\n" if cores else "")
        + f"import _common, {script.stem}\n"
        + f"_common.reply({script.stem}.{function.__name__}(*{arguments!r}))"
    )
    environment = os.environ | {"BENCHMARK_LAUNCH": repr(time.time())}
    environment["JAX_COMPILATION_CACHE_DIR"] = cache
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    return json.loads(output.splitlines()[-1])


def since_launch():
    """Seconds since the process was started: imports and compilation count."""
    return time.time() - float(os.environ["BENCHMARK_LAUNCH"])


def reply(result):
    # Not getrusage, whose peak is inherited from the parent.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    print(json.dumps(result | {"peak_mb": peak}, default=lambda array: array.tolist()))


def table(header, rows):
    """Print a Markdown table, with numbers to three or four digits."""

    def cell(value):
        if not isinstance(value, float):
            return str(value)
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(cell, row)) + " |")
    print(flush=True)


def gallery(name, images, columns, size=3.0):
    """Save {title: image} to benchmarks/output. A good number on a bad image is a failure."""
    import matplotlib.pyplot as plt

    import mpsdsl as mps

    rows = -(-len(images) // columns)
    figure, axes = plt.subplots(
        rows, columns, figsize=(size * columns, 3.4 * rows), layout="constrained", squeeze=False
    )
    for ax in axes.flat:
        ax.axis("off")
    for ax, (title, image) in zip(axes.flat, images.items(), strict=False):
        mps.plot.image(image, title=title, legend=False, depth=True, ax=ax)
    (ROOT / "benchmarks/output").mkdir(exist_ok=True)
    figure.savefig(ROOT / f"benchmarks/output/{name}.png")
