import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from meshes import basis_on, box, interval

import skfem_fk as fk
from skfem_fk.core import executors


def answers(executor):
    """Everything that takes an executor, with lambdas wherever one can stand."""
    line = interval(diffusivity=lambda x: 1 + x[0], dirichlet={"left": lambda x: 0})
    functional = fk.PathFunctional(
        line, memory=fk.Memory(lambda s: s**0.6), potential=lambda x: x[0] > 0.5
    )
    plane = fk.PathFunctional(fk.LDG(basis_on(box("tri", 3), 1)), 0.5, lambda x: x[0])
    return [
        functional.cdf([0.3, 0.6], 1, [0.5], executor=executor),
        functional.laplace(1 + 2j, [0.5, 1], executor=executor).u,
        functional.first_passage(1, executor=executor).u,
        functional.at_exit().cdf([0.1, 1], [0.5], executor=executor),
        plane.variance(1, executor=executor).u,
        fk.sample_paths(
            0, 1, alpha=0.5, potential=lambda x: x[0] > 0, paths=25_000, steps=5, executor=executor
        ).functional,
    ]


def process_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def serial():
    return answers(None)


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(host="127.0.0.1", **options) as client:
        yield client


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, process_pool])
def test_pools_give_the_serial_answers(pool, serial):
    with pool() as executor:
        for ours, theirs in zip(answers(executor), serial):
            assert np.allclose(ours, theirs, atol=1e-8)


def test_dask_gives_the_serial_answers_though_a_worker_dies(client, serial, tmp_path):
    for ours, theirs in zip(answers(client.get_executor()), serial):
        assert np.allclose(ours, theirs, atol=1e-8)
    marker, parent = tmp_path / "died", os.getpid()

    def symbol(s):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            os._exit(1)
        return s**0.6

    functional = fk.PathFunctional(
        interval(), memory=fk.Memory(symbol), potential=lambda x: x[0] > 0.5
    )
    assert np.allclose(
        functional.cdf([0.3], 1, [0.4], executor=client), functional.cdf([0.3], 1, [0.4])
    )
    assert marker.exists()


def test_the_space_travels_once_per_batch_and_needs_no_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    sent, serialise = [], executors._serialise
    monkeypatch.setattr(executors, "_serialise", lambda task: sent.append(task) or serialise(task))
    functional = fk.PathFunctional(interval(diffusivity=lambda x: 1 + x[0]), 0.5, lambda x: x[0])
    with process_pool() as pool:
        assert functional.moment(1, 1, executor=pool).stats["nodes"] > 10
        assert len(sent) == 2  # one for each rule
        with pytest.raises(ImportError, match="pip install cloudpickle"):
            fk.sample_paths(0, 1, alpha=0.5, potential=lambda x: x[0], executor=pool)
