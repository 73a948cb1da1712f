"""`mpsdsl concept`, which draws a training image from a TOML file."""

import argparse
import tomllib
from typing import Any

import mpsdsl as mps
from mpsdsl.core.errors import InputError
from mpsdsl.io.writing import written_format

from .answers import figure_writer
from .data import grid_from
from .files import given
from .outputs import output_path
from .values import facies_in


def concept(options: argparse.Namespace) -> None:
    written_format(path := output_path(options))
    grid, draw = grid_from(options), figure_writer(options)
    kinds = {"lenses": "Lenses", "channels": "Channels", "bedrock": "Bedrock"}
    try:
        content: dict[str, Any] = tomllib.loads(options.file.read_text("utf-8"))
        if ("background" in content) == ("layers" in content):
            raise InputError('give either background = "clay" or a table [layers]')
        if (layers := content.pop("layers", None)) is not None:
            beds = dict(layers.pop("thickness", {}))
            content["background"] = mps.datasets.Layers(
                dict(zip(facies_in(beds), beds.values(), strict=True)), **layers
            )
        tables = {key: content.pop(key) for key in list(content) if key in kinds}
        parts = [
            getattr(mps.datasets, kinds[key])(**table)
            for key, found in tables.items()
            for table in (found if isinstance(found, list) else [found])
        ]
        background, keywords = content.pop("background"), content | given(options, "seed")
        if unknown := keywords.keys() - {"names", "view", "vertical", "seed"}:
            raise InputError(f"the key {min(unknown)!r} is unknown")
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{options.file}: {error}") from None
    image = mps.datasets.concept(grid, background, *parts, **keywords)
    mps.write_image(path, image)
    for label, share in mps.stats.proportions(image).items():
        print(f"{image.names.get(label, label)}: {share:.1%}")
    print(f"Result: {path}")
    draw(lambda: mps.plot.image(image, depth=content.get("vertical") == "depth"))
