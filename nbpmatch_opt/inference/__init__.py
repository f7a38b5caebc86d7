"""Inference from a matched design: tests, confidence sets, regression and sensitivity to hidden bias."""

from .confidence import ConfidenceSet, confidence_set
from .covariate_balance import BalanceTest, balance_test
from .dose_response import dose_response
from .dose_response_result import DoseResponse
from .effect_ratio import AverageEffect, average_effect
from .hidden_bias.result import Sensitivity
from .hidden_bias.sensitivity import sensitivity
from .observations import Variables
from .prepared import TestOptions
from .randomization import RandomizationTest, randomization_test
from .regression import regress
from .regression_result import Regression
from .subgroups import Subgroups, by_subgroup

__all__ = [
    "AverageEffect",
    "BalanceTest",
    "ConfidenceSet",
    "DoseResponse",
    "RandomizationTest",
    "Regression",
    "Sensitivity",
    "Subgroups",
    "TestOptions",
    "Variables",
    "average_effect",
    "balance_test",
    "by_subgroup",
    "confidence_set",
    "dose_response",
    "randomization_test",
    "regress",
    "sensitivity",
]
