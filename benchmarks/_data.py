"""Public data: from the folder `MPSDSL_DATA` if it has them, and else downloaded once."""

import hashlib
import io
import os
import sys
import zipfile
from pathlib import Path

CHECKSUMS = dict(
    line.split()[::-1]
    for line in Path(__file__).with_name("checksums.txt").read_text().splitlines()
)
# A source is one file, or the archive of a repository in which files are found by their checksums.
SOURCES = {
    "gaia": "GAIA-UNIL/trainingimages/archive/HEAD.zip",
    "geone": "randlab/geone/archive/HEAD.zip",
    "gimli": "gimli-org/example-data/archive/HEAD.zip",
    "sippi": "cultpenguin/sippi/archive/HEAD.zip",
    "penobscot": "seg/tutorials-2014/archive/HEAD.zip",
    "mpslib": "ergosimulation/mpslib/archive/HEAD.zip",
    "vae_sgd": "jlalvis/VAE_SGD/archive/HEAD.zip",
    "porousmediagan": "LukasMosser/PorousMediaGan/raw/d1d67a979f60819c0b8695443b7afd431ed8be4e/"
    "data/berea/original/raw/berea.zip",
}


def data(name):
    """The path of a file, such as "gaia/concrete.gslib", whose checksum is right."""
    if (folder := os.environ.get("MPSDSL_DATA")) and Path(folder, name).exists():
        if not is_genuine(name, Path(folder, name).read_bytes()):
            sys.exit(f"{Path(folder, name)} differs from the published file")
        return Path(folder, name)
    import pooch

    path = pooch.os_cache("mpsdsl") / "data" / name
    if not (path.exists() and is_genuine(name, path.read_bytes())):
        url = f"https://github.com/{SOURCES[path.parent.name]}"
        download = Path(pooch.retrieve(url, None, path=path.parent)).read_bytes()
        found = next((x for x in contents(download, path.name) if is_genuine(name, x)), None)
        if found is None:
            sys.exit(f"{url} no longer holds {path.name}; put a copy at $MPSDSL_DATA/{name}")
        path.write_bytes(found)
    return path


def is_genuine(name, content):
    return hashlib.sha256(content).hexdigest() == CHECKSUMS[name]


def contents(download, name):
    """The download itself, and whatever has that name within it or within its own archives."""
    yield download
    if zipfile.is_zipfile(io.BytesIO(download)):
        with zipfile.ZipFile(io.BytesIO(download)) as archive:
            for member in archive.namelist():
                if member.lower().endswith((name.lower(), ".zip")):
                    yield from contents(archive.read(member), name)
