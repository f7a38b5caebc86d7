"""Inference from a matched design: a randomization test, its inversion, and regression within sets."""

from .confidence import ConfidenceSet, confidence_set
from .randomization import RandomizationTest, randomization_test
from .regression import Regression, regress

__all__ = [
    "ConfidenceSet",
    "RandomizationTest",
    "Regression",
    "confidence_set",
    "randomization_test",
    "regress",
]
