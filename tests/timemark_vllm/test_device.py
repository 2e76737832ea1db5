"""The device path. Triton comes with vLLM and has one mode a process, so its tests run apart."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.timemark_vllm.engines import V2, Sequence, params
from tests.timemark_vllm.launcher import SHIMS, VENV


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["interpreted", "compiled"])
def test_in_triton(mode, tmp_path):
    find = "import importlib.util as u; print(u.find_spec('triton').submodule_search_locations[0])"
    triton = Path(subprocess.check_output([VENV / "bin" / "python", "-c", find], text=True).strip())
    for folder in triton.parent.glob("triton*"):
        (tmp_path / folder.name).symlink_to(folder)
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(tmp_path), str(SHIMS)]),
        "TRITON_INTERPRET": str(int(mode == "interpreted")),
        "TRITON_CACHE_DIR": str(tmp_path / "cache"),
    }
    tests = Path(__file__).with_name("device") / f"{mode}.py"
    command = [sys.executable, "-m", "pytest", "-q", f"--basetemp={tmp_path / 'tests'}", tests]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-2000:]


def test_without_triton_the_host_path_takes_over(world, counted, caplog, monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)
    engine = V2(world.marker())
    engine.batch.move_to_device(None)
    engine.run(sequence := Sequence(params()))
    assert "device path failed in its check" in caplog.text
    assert counted("timemark_step_fallbacks_total") == 1
    assert world.verify(engine.text(sequence)).findings
