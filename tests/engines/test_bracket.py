"""The search for the least number that works, on every small range."""

from itertools import product

import pytest

from nbpmatch_opt.engines.bracket import Bracket, Witness
from nbpmatch_opt.problem.task import Impossible, Undecided
from nbpmatch_opt.runtime.progress import Clock, OutOfTime


@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_least_is_found_and_is_not_called_proved_before(is_sparse):
    for least, best in product(range(12), range(12, 16)):
        bracket = Bracket(0, best, "known")

        def trial(value, least=least, bracket=bracket):
            assert bracket.floor <= least and not bracket.proved
            if value < least:
                raise Impossible
            return Witness(value, "found")

        bracket.narrow(trial, Clock(), is_sparse=is_sparse)
        assert (bracket.best, bracket.proved) == (least, True)


@pytest.mark.parametrize("stopped", [Undecided, OutOfTime])
def test_a_trial_that_is_not_decided_proves_nothing_and_the_search_looks_higher(stopped):
    def trial(value):
        if value < 700:
            raise Impossible if value < 5 else stopped
        return Witness(value, "found")

    bracket = Bracket(0, 10**6, "known")
    bracket.narrow(trial, Clock())
    assert (bracket.best, bracket.floor <= 5, bracket.proved) == (700, True, False)
