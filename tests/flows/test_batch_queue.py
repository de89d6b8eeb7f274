"""The study key `cluster`, on dask-jobqueue's local cluster, whose jobs are processes."""

import os
import signal
import stat
import sys
from urllib.error import HTTPError
from urllib.request import urlopen

import psutil
import pytest

import tefs
from flows.cli import INTERRUPTED
from flows.cluster import dask_pool
from tefs.study.model import Study
from tests.support import basin, command, listeners, strict_json, wait_until, write_study

LOCAL = {"kind": "local", "cores": 1, "memory": "2GB"}


def study_with(folder, **keys):
    return write_study(folder, {"a": basin()}, cluster=LOCAL | keys)


def jobs_of(folder):
    def is_job(process):
        return any(word.startswith(f"{folder}/results") for word in process.info["cmdline"] or ())

    return list(filter(is_job, psutil.process_iter(["cmdline"])))


def test_jobs_are_submitted_only_for_work_and_leave_nothing(tmp_path, prefect_server):
    path = study_with(tmp_path)
    first = command("run", path, "--json")
    assert strict_json(first.stdout)["basins"][0]["selected"] == ["rain", "heat"]
    assert "jobs submitted" in first.stderr
    wait_until(lambda: not jobs_of(tmp_path))
    assert not list(tmp_path.glob("results/.cluster*"))
    assert "jobs submitted" not in command("run", path).stderr


def test_a_flag_overrides_the_key(tmp_path, shared):
    assert "computed" in command("run", study_with(tmp_path, python="/absent"), shared).stdout


def test_jobs_are_private_and_one_that_is_killed_is_replaced(tmp_path):
    study = Study.read(study_with(tmp_path))
    with dask_pool(None, None, study) as pool:
        (job,) = jobs_of(tmp_path)
        (folder,) = tmp_path.glob("results/.cluster*")
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        assert listeners(job) == {"127.0.0.1"}
        scheduler = pool._client.scheduler_info()
        ((address, worker),) = scheduler["workers"].items()
        assert all(part.startswith("tls://127.0.0.1:") for part in (pool.address, address))
        for part in (scheduler, worker):
            with pytest.raises(HTTPError, match="404"):
                urlopen(f"http://127.0.0.1:{part['services']['dashboard']}/health")

        job.kill()
        wait_until(lambda: address not in pool._client.nthreads())
        assert pool.gather([pool.submit(None, os.getppid)]) == [jobs_of(tmp_path)[0].pid]


def test_a_missing_extra_is_named(tmp_path, prefect_server):
    absent = "import sys; sys.modules['dask_jobqueue'] = sys.modules['dask_jobqueue.local'] = None"
    assert "`cluster` extra" in command("run", study_with(tmp_path), before=absent, status=2).stderr


def signalled_with_a_worker(number):
    return f"""
import os, signal, flows.batch_jobs
signal.signal(signal.SIGINT, signal.default_int_handler)
flows.batch_jobs.tell = lambda line: "running" in line and os.kill(os.getpid(), {number})
"""


def test_jobs_end_with_a_run_that_is_killed_or_interrupted(tmp_path, prefect_server):
    path = study_with(tmp_path)
    command("run", path, before=signalled_with_a_worker(signal.SIGKILL), status=-signal.SIGKILL)
    wait_until(lambda: not jobs_of(tmp_path))
    assert list(tmp_path.glob("results/.cluster*/*.pem"))

    command("run", path, before=signalled_with_a_worker(signal.SIGINT), status=INTERRUPTED)
    wait_until(lambda: not jobs_of(tmp_path))
    assert not list(tmp_path.glob("results/.cluster*"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "condor"}, "cluster.kind is 'condor'.*'slurm'"),
        ({"n_workers": 4}, "number of `jobs`"),
        ({"memory": None}, "cores and memory"),
        ({"kind": "slurm", "partition": "fast"}, "'partition'.*SLURMCluster"),
        ({"interface": "absent0"}, "absent0"),
        ({"shared_temp_directory": "my files"}, "without spaces"),
        ({"python": f"{sys.executable}-absent"}, "Cannot submit a local job"),
    ],
    ids=lambda value: next(reversed(value)) if isinstance(value, dict) else "",
)
def test_mistakes_are_explained(tmp_path, keys, message):
    with (
        pytest.raises((tefs.InputError, tefs.ClusterError), match=message),
        dask_pool(None, None, Study.read(study_with(tmp_path, **keys))),
    ):
        pass


def test_other_keys_reach_jobqueue_with_their_types(tmp_path):
    keys = {"job_cpu": 4, "nanny": False, "account": "0042", "walltime": "02:00:00"}
    assert Study.read(study_with(tmp_path, **keys)).cluster.for_jobqueue().items() >= keys.items()
