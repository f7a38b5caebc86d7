import pytest

from benchmarks import inference


def test_the_benchmarks_contenders_find_the_same_p_value():
    ours, plain = (inference.run(contender, 5000)[1] for contender in inference.CONTENDERS)
    assert 0.001 < ours < 0.5
    assert ours == pytest.approx(plain, abs=4 * (2 * plain / 5000) ** 0.5)
