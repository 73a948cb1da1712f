"""Run the benchmarks one after another, and print the tables of docs/benchmarks.md.

Name some scripts, or "script part", to run only those. With --write, their tables replace the ones
in that page, and its summary is computed afresh. The name "summary" does only the last.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from _page import PAGE, commands, replaced
from _summary import summary, with_summary

if __name__ == "__main__":
    names = {x.replace(".py", ""): x for x in commands(PAGE.read_text("utf-8"))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scripts", nargs="*", help=f"of summary, {', '.join(names)}")
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    if unknown := {*options.scripts} - {"summary", *names, *(x.split()[0] for x in names)}:
        parser.error(f"there is no benchmark {min(unknown)!r}")
    for name, command in names.items():
        if options.scripts and not {name, name.split()[0]} & {*options.scripts}:
            continue
        script, *part = command.split()
        call = [sys.executable, Path(__file__).parent / script, *part]
        tables = subprocess.check_output(call, text=True)
        print(f"## {name}\n\n{tables}", flush=True)
        if options.write:
            PAGE.write_text(replaced(PAGE.read_text("utf-8"), command, tables), "utf-8")
    print(f"## summary\n\n{summary(PAGE.read_text('utf-8'))}")
    if options.write:
        PAGE.write_text(with_summary(PAGE.read_text("utf-8")), "utf-8")
