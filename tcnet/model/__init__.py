"""Models: Brian2 equations with units, read from files and composed from mechanisms.

Users hold a `Model` or a `Mechanism`. The other packages read its `definition_of`, and make a new
one with `defined_by`, `model_from` or `mechanism_from`.
"""

from tcnet.model.component import defined_by, definition_of
from tcnet.model.definition import Definition
from tcnet.model.mechanism import Mechanism, load_channel, load_synapse, mechanism_from
from tcnet.model.model import Model, load_model, model_from

__all__ = [
    "Definition",
    "Mechanism",
    "Model",
    "defined_by",
    "definition_of",
    "load_channel",
    "load_model",
    "load_synapse",
    "mechanism_from",
    "model_from",
]
