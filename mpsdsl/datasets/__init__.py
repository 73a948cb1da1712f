"""Generated training images and test cases. Each is the same for the same arguments."""

from .images import channels, ellipses, layers, porous
from .surveys import CrossholeCase, crosshole

__all__ = ["CrossholeCase", "channels", "crosshole", "ellipses", "layers", "porous"]
