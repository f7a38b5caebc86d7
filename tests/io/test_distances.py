import io

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp

D = np.array([[0, 1.5, 7, np.inf], [1.5, 0, 4, 9], [7, 4, 0, 2.25], [np.inf, 9, 2.25, 0]])
BEST = 1.5 + 2.25
ROWS = ["0,1.5,7,Inf", "1.5,0,4,9", "7,4,0,2.25", "Inf,9,2.25,0"]


def saved(header=None, names=None, diagonal="0"):
    rows = [",".join(diagonal if cell == "0" else cell for cell in row.split(",")) for row in ROWS]
    if names:
        rows = [f'"{name}",{row}' for name, row in zip(names, rows, strict=True)]
    if header:
        rows.insert(0, ",".join(f'"{name}"' for name in header))
    return "\n".join(rows) + "\n"


def read(text, **options):
    return nbp.read_distances(io.StringIO(text), **options)


NAMES, NUMBERS, MADE_UP = list("abcd"), list("1234"), ["V1", "V2", "V3", "V4"]
PADDED = ["01", "02", "03", "04"]
FORMS = {
    "write.csv": (saved(["", *NAMES], NAMES), NAMES),
    "row.names=FALSE": (saved(NAMES), NAMES),
    "no dimnames": (saved(["", *MADE_UP], NUMBERS), None),
    "no dimnames, row.names=FALSE": (saved(MADE_UP), None),
    "as.matrix(dist(x))": (saved(["", *NUMBERS], NUMBERS), [1, 2, 3, 4]),
    "as.matrix(dist(x)), row.names=FALSE": (saved(NUMBERS), [1, 2, 3, 4]),
    "column names alone": (saved(["", *NAMES], NUMBERS), NAMES),
    "row names alone": (saved(None, NAMES), NAMES),
    "through a data frame": (saved(["", *(f"X{name}" for name in PADDED)], PADDED), PADDED),
    "write.table": (saved(NAMES, NAMES).replace(",", " "), NAMES),
    "write.csv2": (saved(["", *NAMES], NAMES).replace(",", ";").replace(".", ","), NAMES),
    "bare": (saved(), None),
    "bare, NA diagonal": (saved(diagonal="NA"), None),
    "empty diagonal": (saved(["", *NAMES], NAMES, diagonal=""), NAMES),
    "title and capitals": ("Distances\n\n" + saved(["id", *"ABCD"], NAMES), NAMES),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_as_r_writes_it(form):
    text, labels = FORMS[form]
    matrix = read(text)
    np.testing.assert_array_equal(np.where(np.eye(4), 0, matrix), D)
    if labels is None:
        assert isinstance(matrix, np.ndarray)
    else:
        assert list(matrix.index) == list(matrix.columns) == labels
    assert nbp.solve(nbp.Problem.from_distances(matrix)).objective == BEST


def test_a_matrix_anywhere_on_a_sheet(tmp_path):
    pd.DataFrame(D, NAMES, NAMES).to_excel(tmp_path / "d.xlsx", startrow=2, startcol=3)
    assert nbp.read_distances(tmp_path / "d.xlsx").to_dict() == pd.DataFrame(D, NAMES, NAMES).to_dict()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (saved(["", *NAMES], NAMES).replace(",4,9", ",far,9"), "line 3: 'far' is not a distance"),
        (saved(["", *NAMES], NAMES).replace(",4,9", ",NA,9"), "NaN at row b, column c"),
        (saved(["", *NAMES], NAMES).rsplit('"d"', 1)[0] + "x,1\n", "line 5, has 2 cells"),
        (saved(["", *"wxyz"], NAMES), "columns 'w'.*no such rows"),
        (saved(diagonal=""), "could be names or distances"),
        ("0\n1,0\n2,3,0\n4,5,6,0\n", "whole square matrix"),
        ("0;1,250\n1,250;0\n", "decimal marks or thousands"),
        ("", "does not hold a matrix"),
    ],
    ids=range(8),
)
def test_a_bad_matrix_says_where(text, message):
    with pytest.raises(nbp.InputError, match=message):
        nbp.Problem.from_distances(read(text))


@pytest.mark.parametrize(
    "text",
    [
        "from,to,d\n01,2,1.5\n2,3,4\n3,4,2.25\n01,4,Inf\n",
        '"","from","to","d"\n"1","01",2,1.5\n"2",2,3,4\n"3",3,4,2.25\n',
        "Distance;from;to\n1,5;01;2\n4;2;3\n2,25;3;4\n",
    ],
)
def test_edges(text):
    design = nbp.solve(nbp.Problem.from_distances(nbp.read_edges(io.StringIO(text))))
    assert design.objective == BEST
    assert sorted(design.sets.index) == ["01", "2", "3", "4"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,1\nb,c,2\n", "starts with an edge"),
        ("i,j\na,b\n", "three columns"),
        ("i,j,d\na,b,1\nb,c,far\n", "'far' in row 2"),
        ("i,j,d\na,b,1\nb,,2\n", "a missing id in row 2"),
        ("i,j,d\na,b,1\nb,a,2\n", "a second distance for a pair in row 2"),
    ],
)
def test_bad_edges_say_where(text, message):
    with pytest.raises(nbp.InputError, match=message):
        nbp.Problem.from_distances(nbp.read_edges(io.StringIO(text)))
