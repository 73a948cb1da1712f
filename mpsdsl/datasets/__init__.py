"""Generated training images and test cases. Each is the same for the same arguments."""

from ._crosshole import CrossholeCase, crosshole
from ._images import channels, ellipses, layers, porous

__all__ = ["CrossholeCase", "channels", "crosshole", "ellipses", "layers", "porous"]
