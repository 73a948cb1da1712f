"""Run the benchmarks one after another, and print the tables of docs/benchmarks.md.

Name some scripts, or "script part", to run only those. With --write, their tables replace the ones
in that page.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs/benchmarks.md"
# Where a script's tables stand in the page.
SECTION = re.compile(r"(<!-- (\w+)\.py ?(\w*) -->\n).*?(<!-- end -->)", re.DOTALL)

if __name__ == "__main__":
    names = [
        f"{match[2]} {match[3]}".strip() for match in SECTION.finditer(PAGE.read_text("utf-8"))
    ]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scripts", nargs="*", help=f"of {', '.join(names)}")
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    for name in names:
        script, *part = name.split()
        if options.scripts and not {name, script} & {*options.scripts}:
            continue
        tables = subprocess.check_output([sys.executable, HERE / f"{script}.py", *part], text=True)
        print(f"## {name}\n\n{tables}", flush=True)
        if options.write:
            page = SECTION.sub(
                lambda x: f"{x[1]}\n{tables}{x[4]}" if f"{x[2]} {x[3]}".strip() == name else x[0],
                PAGE.read_text("utf-8"),
            )
            PAGE.write_text(page, "utf-8")
