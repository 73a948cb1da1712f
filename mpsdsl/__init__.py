"""Images that honour a training image and indirect measurements.

The public interface is what `__init__.pyi` lists. Names load on first use, so that importing
the package, or asking the command line for help, does not wait for JAX.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
