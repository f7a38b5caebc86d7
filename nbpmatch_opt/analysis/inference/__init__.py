"""Inference from a matched design: a randomization test, its inversion, and regression within sets."""

from nbpmatch_opt.analysis.inference.confidence import ConfidenceSet, confidence_set
from nbpmatch_opt.analysis.inference.randomization import RandomizationTest, randomization_test
from nbpmatch_opt.analysis.inference.regression import Regression, regress

__all__ = [
    "ConfidenceSet",
    "RandomizationTest",
    "Regression",
    "confidence_set",
    "randomization_test",
    "regress",
]
