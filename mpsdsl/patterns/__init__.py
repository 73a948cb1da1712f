"""Classes of training-image patterns, and new patterns like them (Honarkhah and Caers 2008).

`classify` finds the classes, and its result generates patterns. `ClassFrequencies` is a prior
over them, and `simulate(..., method="stored-patterns")` pastes them.
"""

from .class_frequencies import ClassFrequencies
from .classification import Classification
from .classifying import classify
from .morphing import morph

__all__ = ["ClassFrequencies", "Classification", "classify", "morph"]
