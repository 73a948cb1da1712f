"""Generated training images and test cases. Each is the same for the same arguments."""

from .bodies import Channels, Lenses
from .concepts import concept
from .images import channels, ellipses, layers, porous
from .surfaces import Bedrock, Layers
from .surveys import CrossholeCase, crosshole

__all__ = [
    "Bedrock",
    "Channels",
    "CrossholeCase",
    "Layers",
    "Lenses",
    "channels",
    "concept",
    "crosshole",
    "ellipses",
    "layers",
    "porous",
]
