"""One seed gives one result: alone, on two workers, and on a local cluster that loses a worker."""

import os
import signal
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import popage_nb as pa
from measure.cases import CASES


def run(n_jobs):
    case = CASES["constant"]
    study = case.study(sizes=[50, 20_000], replicates=300, rng=1, n_jobs=n_jobs)
    herd = pa.fit(case.model, case.sample(100, 1))
    outlook = pa.forecast(herd, 1, rng=1, n_jobs=n_jobs)
    cohorts = pa.forecast(herd, 1, method="cohorts", rng=1, n_jobs=n_jobs)
    return study.estimates, study.coverage(), outlook.sizes, cohorts.sizes, *run_formulas(n_jobs)


def run_formulas(n_jobs):
    """A study, a forecast and a simulated test, with traits, a series, a curve and random years."""
    food = pd.DataFrame({"food": [1, -1, 0.5, 0, -0.5, 1, -1, 0]})
    death, options = pa.Rate(effects="sex + food + random(year)"), dict(rng=1, n_jobs=n_jobs)
    truth = dict(
        model=pa.Model(death, pa.Rate()),
        death=0.4,
        birth=0.9,
        effects={"death": {"sex[T.M]": 0, "food": -0.3, "random(year)": 0.3}},
        traits={"sex": {"F": 0.5, "M": 0.5}},
        fertile=("sex", "F"),
        environment=food,
        horizon=8,
    )
    study = pa.study(**truth, sizes=[60], replicates=6, **options)
    history = pa.simulate(**truth, initial=60, rng=1)
    small, big = (
        pa.fit(pa.Model(rate, pa.Rate(effects="s(age)")), history, environment=food)
        for rate in (pa.Rate(effects="food + random(year)"), death)
    )
    outlook = pa.forecast(big, 3, replicates=40, **options)
    test = pa.compare([small, big], replicates=9, **options)
    assert np.isfinite(study.estimates).all() and np.isfinite(test.p_value.iloc[1])
    return study.estimates, outlook.sizes, test.p_value


@pytest.fixture(scope="module")
def alone():
    return run(1)


def test_two_workers(alone):
    for ours, theirs in zip(alone, run(2), strict=True):
        assert_array_equal(ours, theirs)


def test_a_dask_cluster_with_a_worker_killed_midway(alone):
    distributed = pytest.importorskip("distributed")
    local = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        address, pid = next(iter(client.run(os.getpid).items()))
        killed, finished = threading.Event(), threading.Event()

        def kill_when_busy():
            while not finished.wait(0.01):
                done, busy = client.run(
                    lambda dask_worker: (
                        dask_worker.state.executed_count,
                        dask_worker.state.executing_count,
                    ),
                    workers=[address],
                )[address]
                if done >= 3 and busy:
                    os.kill(pid, signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
                    return killed.set()

        (watcher := threading.Thread(target=kill_when_busy)).start()
        try:
            with joblib.parallel_config(backend="dask"):
                results = run(-1)
        finally:
            finished.set()
            watcher.join()
    assert killed.is_set()
    for ours, theirs in zip(alone, results, strict=True):
        assert_array_equal(ours, theirs)


def test_failed_replicates_are_counted():
    twins = pa.Model(pa.Rate() + pa.Rate([0, 50]))
    with pytest.warns(pa.FragileWarning, match="7 of 7 replicates failed: the data cannot tell"):
        study = pa.study(twins, death=[1, 1], sizes=[20], replicates=7, rng=1)
    assert study.table().failed.tolist() == [7, 7]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_an_interrupt_reaches_the_compiled_loop():
    """The benchmark times it. Here the loop must stop with the simulation unfinished."""
    script = (
        "import signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it\n"
        "import popage_nb as pa\n"
        "m = pa.Model(pa.Rate(), pa.Rate())\n"
        "pa.simulate(m, death=1, birth=1, initial=10, horizon=1)\n"
        "print(flush=True)\n"
        "pa.simulate(m, death=0, birth=1e3, initial=10**6, horizon=1e9, K=1, fertile_share=1e-5,\n"
        "            max_individuals=10**7, rng=1)"
    )
    pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            error = child.communicate(timeout=30)[1]
        finally:
            child.kill()
    assert "KeyboardInterrupt" in error and "in call_loop" in error
