"""`scripts/gpu_check.py`, at tiny sizes on the CPU."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.engines import native_library

SCRIPT = Path(__file__).parents[2] / "scripts" / "gpu_check.py"


def check(folder, *arguments):
    command = [sys.executable, SCRIPT, "--tiny", "--out", folder, *arguments]
    ran = subprocess.run(command, env=os.environ | {"JAX_PLATFORMS": "cpu"}, capture_output=True)
    return ran.returncode, (folder / "report.md").read_text("utf-8")


def test_one_report_has_the_parts_of_all_runs_and_a_failure_stops_no_other(tmp_path):
    native_library()
    code, report = check(tmp_path, "first-use*", "conformance.native*", "gradients.native")
    assert code == 0, report
    assert "JAX found no GPU" in report
    assert re.search(r"conformance\.native\.batches +\| passed .* 1 passed", report)

    code, report = check(tmp_path, "--workloads", "absent,10x20", "speed.*.cpu")
    assert code == 1
    assert re.search(r"gradients\.native +\| passed", report)
    assert re.search(r"### speed\.absent\.cpu\n[^#]*KeyError", report)
    assert re.search(r"10x20 +\| cpu +\| 8 +\| [\d.]+ +\| [\d,]+ +\| 100\.0%", report)


def test_a_part_ends_at_its_time_limit(tmp_path):
    code, report = check(tmp_path, "--seconds", "0.01", "gradients.jax")
    assert code == 1
    assert re.search(r"gradients\.jax +\| timed out", report)
