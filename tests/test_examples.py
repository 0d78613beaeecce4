import re
import runpy
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_writes_its_output(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    assert max(file.stat().st_size for file in tmp_path.iterdir()) > 10_000


def test_the_ready_meshes_are_what_their_script_makes(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "meshes" / "make.py"))
    for name in ("ellipse.vtu", "horseshoe.vtu", "ponds.vtu"):
        made, kept = (meshio.read(folder / name).points for folder in (tmp_path, ROOT / "meshes"))
        assert len(made) == pytest.approx(len(kept), rel=0.02)
        np.testing.assert_allclose(np.ptp(made, axis=0), np.ptp(kept, axis=0))


def test_the_readmes_python_runs(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], {})
    assert (tmp_path / "italy.vtu").exists()
