"""Several devices, and several processes. The number of either is fixed when JAX starts."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import jaxipm

ROOT = Path(__file__).parents[2]


def test_on_four_cpu_devices():
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", Path(__file__).with_name("on_four_devices.py")],
        env=os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "4"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr


def test_two_processes_give_the_answers_of_one(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, ROOT / "scripts" / "distributed.py", "--coordinator", address]
    command += ["--processes", "2", "--size", "10x20", "--count", "101", "--out", tmp_path]
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    runs = [subprocess.Popen([*command, "--process-id", i], env=environment) for i in "01"]
    try:
        assert [run.wait(timeout=300) for run in runs] == [0, 0]
    finally:
        for run in runs:
            run.kill()

    parts = [np.load(tmp_path / f"process-{i}.npz") for i in range(2)]
    members, x, status = (np.concatenate([p[k] for p in parts]) for k in ("members", "x", "status"))
    assert min(len(part["members"]) for part in parts) > 40
    np.testing.assert_array_equal(members, np.arange(101))
    expected = jaxipm.solve_batch(jaxipm.random_lp(jax.random.key(0), 10, 20, batch=101)[0])
    np.testing.assert_array_equal(status, expected.status)
    np.testing.assert_allclose(x, expected.x, atol=1e-10)
