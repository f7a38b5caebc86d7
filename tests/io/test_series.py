import numpy as np
import pytest

import nbpmatch_opt as nbp
from tests.study import COVARIATES, distances, study

SHUFFLED = study().sample(frac=1, random_state=0)


def refused():
    return pytest.raises(nbp.InputError, match=r"labels and its positions disagree.*to_numpy.*rename_axis")


@pytest.fixture(scope="module")
def design():
    return nbp.match(SHUFFLED, "dose", COVARIATES, id="id")


@pytest.mark.parametrize("method", ["test", "confidence_set", "regress"])
def test_an_outcome_that_lost_its_labels_is_refused(design, method):
    analyse = getattr(design, method)
    with refused():
        analyse(SHUFFLED["outcome"].reset_index(drop=True))
    for sound in (SHUFFLED["outcome"], SHUFFLED["outcome"].to_numpy(), SHUFFLED.set_index("id")["outcome"]):
        assert analyse(sound).to_series()[1:].equals(analyse("outcome").to_series()[1:])


def test_a_named_index_goes_by_label(design):
    assert design.test(study()["outcome"].rename_axis("row")).p_value == design.test("outcome").p_value
    with refused():
        design.regress("outcome", treatment=study()["dose"])


def test_sets_and_centers_are_refused_too(design):
    problem = nbp.Problem.from_data(SHUFFLED, "dose", COVARIATES, id="id")
    again = nbp.evaluate(problem, design.sets.sort_index().rename_axis("row"))
    assert again.objective == pytest.approx(design.objective)
    with refused():
        nbp.evaluate(problem, design.sets.sort_index())
    with refused():
        nbp.evaluate(
            problem, design.sets, centers=SHUFFLED["id"].isin(design.comparisons["center"]).sort_index()
        )


def test_a_dose_beside_distances_is_refused_too():
    def solved(dose):
        return nbp.solve(
            nbp.Problem.from_distances(np.asarray(distances(SHUFFLED)), data=SHUFFLED, dose=dose)
        )

    with refused():
        solved(study()["dose"])
    assert solved(study()["dose"].rename_axis("row")).sets.equals(solved(SHUFFLED["dose"]).sets)
