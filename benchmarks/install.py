"""`mpsdsl demo` outside the checkout, installed from a wheel and from the last commit by URL."""

import subprocess
import sys
import tempfile
from pathlib import Path

from _common import ROOT, table, timed


def run(*command, **options):
    subprocess.run(
        [str(word) for word in command], check=True, stdout=subprocess.DEVNULL, **options
    )


rows = []
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    for kind, source in {
        "wheel": next(folder.glob("*.whl")),
        "git": f"git+{ROOT.as_uri()}",
    }.items():
        run(sys.executable, "-m", "venv", folder / kind)
        run(folder / kind / "bin/pip", "install", source)
        demo = (folder / kind / "bin/mpsdsl", "demo", "--output", f"{kind}.png")
        seconds = timed(lambda: run(*demo, cwd=folder))[1]
        rows.append([kind, seconds, (folder / f"{kind}.png").stat().st_size // 1024])
table(["Installed from", "Demo s", "Figure KiB"], rows)
