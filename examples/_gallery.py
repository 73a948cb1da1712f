"""Run the examples that are named, or all, and put small copies of their figures in docs/gallery.

Any options that start with two dashes are passed on to the examples.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent / "docs"
SHOWN = set(
    re.findall(r"\(gallery/(.+?)\)", "".join(x.read_text("utf-8") for x in DOCS.glob("*.md")))
)

options = [word for word in sys.argv[1:] if word.startswith("--")]
names = [word for word in sys.argv[1:] if word not in options]
for script in sorted(HERE.glob("[!_]*.py")):
    if script.stem in names or not names:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, script, "--output", folder, *options], check=True)
            for path in (x for x in Path(folder).iterdir() if x.name in SHOWN):
                with Image.open(path) as picture:
                    picture.thumbnail((900, 600))
                    picture.convert("RGB").quantize(128).save(DOCS / "gallery" / path.name)
