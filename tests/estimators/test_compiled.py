"""Each case is a new process, with a copy of the decorator beside a small kernel."""

import os
import shutil
import subprocess
import sys

import pytest

from tefs.estimators import compiled

KERNEL = """
import sys
from compiled import compiled
from constant import VALUE

@compiled()
def kernel():
    return VALUE

exec(sys.argv[1])
print(kernel(), "cached" if kernel.__wrapped__.stats.cache_hits else "compiled")
"""


@pytest.fixture
def run(tmp_path):
    shutil.copy(compiled.__file__, tmp_path)
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "constant.py").write_text("VALUE = 1")

    def run(before="", **variables):
        command = [sys.executable, "-B", tmp_path / "kernel.py", before]
        environment = os.environ | {"NUMBA_CACHE_DIR": ""} | variables
        return subprocess.check_output(command, env=environment, text=True).strip()

    return run


@pytest.mark.slow
def test_the_cache_serves_until_any_source_changes(run, tmp_path):
    assert [run(), run()] == ["1 compiled", "1 cached"]
    (tmp_path / "constant.py").write_text("VALUE = 2")
    assert run() == "2 compiled"


@pytest.mark.slow
def test_kinds_of_cpu_share_no_file(run, tmp_path):
    run(), run(NUMBA_CPU_NAME="generic")
    assert len(list(tmp_path.rglob("*.nbi"))) == 2


def test_a_kernel_runs_with_nowhere_to_cache_it(run, tmp_path):
    (blocked := tmp_path / "__pycache__").touch()
    assert run(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "1 compiled"


def test_a_kernel_runs_on_a_full_disk(run):
    assert run("import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (10, 10))") == "1 compiled"
