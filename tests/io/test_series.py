import numpy as np
import pytest

import nbpmatch_opt as nbp
from tests.study import COVARIATES, distances, study

SHUFFLED = study().sample(frac=1, random_state=0)


def realigned(result):
    return [note for note in result.notes if "aligned by label" in note and ".to_numpy()" in note]


@pytest.fixture(scope="module")
def design():
    return nbp.match(SHUFFLED, "dose", COVARIATES, id="id")


@pytest.mark.parametrize("method", ["test", "confidence_set", "regress"])
def test_an_outcome_that_lost_its_labels_is_noted(design, method):
    analyse = getattr(design, method)
    assert realigned(analyse(SHUFFLED["outcome"].reset_index(drop=True)))
    for sound in (SHUFFLED["outcome"], SHUFFLED["outcome"].to_numpy(), SHUFFLED.set_index("id")["outcome"]):
        assert not realigned(analyse(sound))


def test_labels_still_decide(design):
    assert design.test(study()["outcome"]).p_value == design.test("outcome").p_value
    assert realigned(design.regress("outcome", treatment=study()["dose"]))


def test_sets_and_centers_are_noted(design):
    problem = nbp.Problem.from_data(SHUFFLED, "dose", COVARIATES, id="id")
    again = nbp.evaluate(problem, design.sets.sort_index())
    assert again.objective == pytest.approx(design.objective)
    assert realigned(again)
    assert not realigned(nbp.evaluate(problem, design.sets))
    centers = SHUFFLED["id"].isin(design.comparisons["center"]).sort_index()
    assert "centers" in realigned(nbp.evaluate(problem, design.sets, centers=centers))[0]


def test_a_dose_beside_distances_is_noted():
    def solved(dose):
        return nbp.solve(
            nbp.Problem.from_distances(np.asarray(distances(SHUFFLED)), data=SHUFFLED, dose=dose)
        )

    assert realigned(solved(study()["dose"]))
    assert not realigned(solved(SHUFFLED["dose"]))
