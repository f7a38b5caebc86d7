"""Measure a contender in a fresh process, under limits on time and memory."""

import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic, sleep

import psutil

ROOT = Path(__file__).resolve().parent.parent
SAMPLE_SECONDS = 0.05


@dataclass
class Measurement:
    """Times are in seconds, and None where the run did not get that far."""

    contender: str
    peak_bytes: int = 0
    cold: float | None = None
    warm: float | None = None
    summary: float | None = None
    balance: float | None = None
    test: float | None = None
    objective: float | None = None
    bound: float | None = None
    note: str = ""
    stopped: str = ""  # the limit that ended the run
    failed: bool = False


def measure(name: str, contender: str, *, smoke: bool, timeout: float, memory_limit: float) -> Measurement:
    measurement = Measurement(contender)
    # Windows would not let the worker open a named temporary file that is open here.
    with (
        tempfile.TemporaryDirectory() as folder,
        open(Path(folder, "figures"), "w+", encoding="utf-8") as figures,
    ):
        arguments = [figures.name, name, contender, "smoke" if smoke else "full"]
        # Whatever the run prints is progress: standard output is kept for the table.
        worker = subprocess.Popen([sys.executable, "-m", "benchmarks.worker", *arguments], cwd=ROOT, stdout=2)
        deadline = monotonic() + timeout
        try:
            while worker.poll() is None and not measurement.stopped:
                measurement.peak_bytes = max(measurement.peak_bytes, resident_bytes(worker))
                if monotonic() > deadline:
                    measurement.stopped = f"stopped after {timeout:g} s"
                elif measurement.peak_bytes > memory_limit:
                    measurement.stopped = f"stopped at {memory_limit / 1e9:g} GB"
                sleep(SAMPLE_SECONDS)
        finally:
            _stop(worker)
        measurement.failed = worker.returncode != 0 and not measurement.stopped
        for line in figures:
            recorded = json.loads(line)
            recorded["peak_bytes"] = max(recorded["peak_bytes"], measurement.peak_bytes)
            vars(measurement).update(recorded)
    return measurement


def _family(worker: subprocess.Popen) -> list[psutil.Process]:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(worker.pid)
        return [process, *process.children(recursive=True)]
    return []


def resident_bytes(worker: subprocess.Popen) -> int:
    total = 0
    for process in _family(worker):
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total


def _stop(worker: subprocess.Popen) -> None:
    if worker.poll() is None:
        for process in _family(worker):
            with suppress(psutil.NoSuchProcess):
                process.kill()
    worker.wait()
