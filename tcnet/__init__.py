"""How reliably does this neuron spike, and which current or synapse decides that?

The public names are listed in ``__init__.pyi``. Each is imported on first use, because
Brian2 and Elephant take seconds to load.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
