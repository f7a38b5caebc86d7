import subprocess
import sys

# In a process of its own, as forking the test run would copy its threads' locks.
SCRIPT = """
import joblib
import nbpmatch_opt as nbp
from nbpmatch_opt.runtime.parallel import parallel_results

def objectives():
    data = nbp.datasets.simulated(30)
    swept = nbp.sweep(data, dose="dose", covariates=["x1", "x2"], caliper=[0.1, 0.2], method="blossom")
    return [design.objective for design in swept.designs]

alone = objectives()
with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
    assert objectives() == alone
    assert list(parallel_results((joblib.delayed(abs)(-k) for k in range(19)), None)) == list(range(19))
"""


def test_a_back_end_that_cannot_stream_gives_the_same_results():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, timeout=100)
