"""A request that cannot fit is refused with an estimate and a way out, before anything large is made."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.runtime import memory


@pytest.fixture
def budget(monkeypatch):
    """A machine of 16 GB, unless a test sets another budget."""

    def set_to(size):
        monkeypatch.setattr(memory, "memory_budget", lambda: size)

    set_to(8e9)
    return set_to


def units(n, **more):
    return pd.DataFrame({"dose": np.linspace(0, 1, n), "x": np.random.default_rng(0).normal(size=n)} | more)


def test_a_callable_distance_on_a_million_rows(budget):
    with pytest.raises(nbp.InputError, match=r"1,000,000 rows.*8,000 GB.*8\.0 GB.*built-in distance"):
        nbp.match(units(10**6), "dose", "x", distance=lambda a, b: pytest.fail("called"))


@pytest.mark.parametrize(("n", "size"), [(30, "7.2 kB"), (100_000, "80.0 GB")])
def test_a_category_with_a_level_for_each_row(n, size):
    table = units(n, name=[f"p{k}" for k in range(n)])
    with pytest.raises(nbp.InputError, match=f"'name' has {n:,} levels.*{size}.*id=.*ExactMatch"):
        nbp.match(table, "dose", ["x", "name"])
    with pytest.raises(nbp.InputError, match=f"'name' has {n:,} levels.*Group its values"):
        nbp.match(table, "dose", "x", constraints=[nbp.FineBalance("name")])


def test_many_rows_times_many_levels(budget):
    table = units(200_000, county=pd.Categorical(np.arange(200_000) % 1500))
    with pytest.raises(nbp.InputError, match=r"1,500 numbers and category levels.*GB.*ExactMatch"):
        nbp.match(table, "dose", "county")


def test_a_category_as_wide_as_real_studies_bring_is_taken():
    table = units(900, hospital=[f"h{k % 300}" for k in range(900)])
    design = nbp.match(table, "dose", "hospital")
    assert (design.objective, design.n_sets) == (0, 300)


def test_a_whole_graph_model_of_50_000_units(budget):
    problem = nbp.Problem.from_data(units(50_000), "dose", "x", constraints=[nbp.MaxSize(4)])
    with pytest.raises(nbp.InputError, match=r"50,000.*GB"):
        nbp.build_model(problem)


def test_a_matrix_too_large_to_copy(budget):
    with pytest.raises(nbp.InputError, match=r"matrix of 100,000 units.*170 GB.*allowed pairs"):
        nbp.Problem.from_distances(np.broadcast_to(1.0, (100_000, 100_000)))
    with pytest.raises(nbp.InputError, match="matrix of 100,000 units"):
        nbp.read_distances(io.StringIO("1," * 99_999 + "1\n"))


def test_a_file_too_large_to_read(budget, tmp_path):
    units(1000).to_csv(tmp_path / "units.csv")
    for size, message in ((1e4, "Reading .*units.csv would need"), (2e5, "3,003 cells.*Parquet")):
        budget(size)
        with pytest.raises(nbp.InputError, match=message):
            nbp.read_table(tmp_path / "units.csv")


@pytest.mark.parametrize(
    ("own", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("5:cpu:/\n4:memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_container_or_a_job_counts(own, file, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    (tmp_path / "own").write_text(own)
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("1000000\n")
    assert memory.memory_budget() == 500_000
    (tmp_path / file).write_text("max\n")
    assert memory.memory_budget() > 500_000


UNDER_ULIMIT = """
import resource, sys
from nbpmatch_opt.runtime.memory import memory_budget
resource.setrlimit(getattr(resource, sys.argv[1]), (10**9, 10**9))
print(memory_budget(), len(bytearray(int(1.9 * memory_budget()))))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not keep these limits")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_limit_from_ulimit_counts(limit):
    printed = subprocess.check_output([sys.executable, "-c", UNDER_ULIMIT, limit])
    assert 0.3e9 < float(printed.split()[0]) < 0.5e9


@pytest.mark.parametrize("kind", [nbp.TargetMeans, nbp.MeanBalance])
def test_means_of_too_many_levels(kind):
    table = units(6000, name=[f"p{k}" for k in range(6000)])
    with pytest.raises(nbp.InputError, match=f"{kind.__name__}: 'name' has 6,000 levels.*Group its values"):
        nbp.match(table, "dose", "x", constraints=[nbp.Discard(10), kind(["name"], 0.1)])


def test_targets_for_many_rows_times_many_levels(budget):
    budget(1e7)
    table = units(1000, site=pd.Categorical(np.arange(1000) % 100))
    with pytest.raises(nbp.InputError, match=r"TargetMeans, on 100 .* 1,000 rows.*20\.0 MB.*Group"):
        nbp.match(table, "dose", "x", constraints=[nbp.Discard(10), nbp.TargetMeans(["site"], 0.1)])


def test_a_pairwise_model_is_sized_by_the_edges_that_it_is_given(budget):
    problem = nbp.Problem.from_data(units(500), "dose", "x", objective="pairwise")
    with pytest.raises(nbp.InputError, match=r"lists 62,250,250 sets.*GB.*edges"):
        nbp.build_model(problem)
    ring = nbp.build_model(problem, edges=[(k, (k + 1) % 500) for k in range(500)])
    assert (len(ring.pair), len(ring.listed)) == (500, 500)


class Levels(nbp.LinearConstraint):
    lower, upper = -1, 1

    def contrast(self, units):
        return pd.get_dummies(units["site"])


WIDE = {
    "shares of 100 levels": lambda table: nbp.match(table, "dose", "site", cluster="group"),
    "contrast of 100,000 values": lambda table: nbp.match(table, "dose", "x", constraints=[Levels()]),
    "100 means.*comparisons": lambda table: nbp.match(
        table, "dose", "x", constraints=[nbp.MeanBalance("site", 1)]
    ),
    "99 quantiles": lambda table: nbp.match(
        table, "dose", "x", constraints=[nbp.QuantileBalance("x", 1, 100)]
    ),
    "for 100 terms": lambda table: nbp.match(table, "dose", "x").regress("x", covariates=["site"]),
}


@pytest.mark.parametrize("message", WIDE)
def test_many_rows_times_many_terms(message, budget):
    budget(1e6)
    rows = np.arange(1000)
    with pytest.raises(nbp.InputError, match=message):
        WIDE[message](units(1000, site=pd.Categorical(rows % 100), group=rows // 2))


def test_quantiles_past_the_count_are_refused_at_any_memory(budget):
    table = units(100_000).assign(**{f"x{k}": lambda table: table["x"] for k in range(13)})
    with pytest.raises(nbp.InputError, match=r"terms, of at most 30,000,000.*fewer quantiles"):
        nbp.match(table, "dose", "x", constraints=[nbp.QuantileBalance(table.columns[2:], 0.1, 100)])


@pytest.mark.parametrize("note", [0, "consent " * 200], ids=["numbers", "text"])
def test_a_small_parquet_file_of_a_large_table(note, budget, tmp_path):
    pd.DataFrame({"dose": 0, "note": [note] * (5000 if note else 500_000)}).to_parquet(tmp_path / "t.parquet")
    assert (tmp_path / "t.parquet").stat().st_size < 1e5
    budget(1e7)
    with pytest.raises(nbp.InputError, match=r"rows of .*t\.parquet would need"):
        nbp.read_table(tmp_path / "t.parquet")
