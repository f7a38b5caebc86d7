import pytest

from benchmarks import coverage, inference, size_and_coverage


def test_the_benchmarks_contenders_find_the_same_p_value():
    ours, plain = (inference.run(contender, 5000)[1] for contender in inference.CONTENDERS)
    assert 0.001 < ours < 0.5
    assert ours == pytest.approx(plain, abs=4 * (2 * plain / 5000) ** 0.5)


def test_the_simulation_shows_hidden_bias_fooling_the_test_and_not_the_bounds():
    rates = size_and_coverage.rates(size_and_coverage.hidden_bias, "pairs", 40)
    assert rates["test"] > 0.9
    assert rates[["dominating", "studentized"]].max() < 0.15


def test_a_shared_threshold_fools_every_unadjusted_method_and_no_default_one():
    draw = coverage.own_studies()["tree"]
    assert coverage.rates(draw, 2, covariates=[]).drop("error").min() > 0
    assert coverage.rates(draw, 2).drop("error").max() == 0


@pytest.mark.parametrize("name", ["two doses, 120 units", "40 clusters, by precision", "Cox, 400 units"])
def test_other_kinds_of_study_run_and_come_near_the_truth(name):
    assert abs(coverage.rates(coverage.own_studies()[name], 1)["error"]) < 0.6


def test_the_simulation_shows_ranks_missing_a_risk_difference_that_the_average_effect_covers():
    rates = size_and_coverage.rates(size_and_coverage.effects, "binary outcome", 20)
    assert rates["test"] > 0.8
    assert rates["confidence_set"] < 0.2
