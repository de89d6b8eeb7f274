"""The study key `cluster`, on jobs that are local processes and on a mock queue."""

import os
import signal
import stat
import sys
from contextlib import contextmanager
from urllib.error import HTTPError
from urllib.request import urlopen

import psutil
import pytest

import tefs
from flows.cli import INTERRUPTED
from flows.cluster.batch_queue import batch_jobs
from flows.cluster.connect import dask_pool
from tefs.config.study import Study
from tests.support import basin, command, listeners, strict_json, wait_until, write_study

LOCAL = {"kind": "local", "cores": 1, "memory": "2GB"}
# A job is a file `queued.NUMBER` that holds its script. It never starts.
# Other clusters are subfolders.
SUBMIT = """. ./before-submit; number=$(($(cat $cluster./last) + 1)); echo $number > $cluster./last
cat "$@" > $cluster./queued.$number; . ./after-submit; . ./accepted
"""
ON_CLUSTER = "for word; do case $word in --clusters=*) cd ${word#*=};; esac; done"
LIST = f'. ./before-list; . ./listed; {ON_CLUSTER}; ls | sed -n "s|^queued.\\(.*\\)|$row|p"'
QUEUE_COMMANDS = {
    ("sbatch", "qsub", "bsub"): SUBMIT,
    ("squeue", "qstat", "bjobs"): LIST,
    (
        "scancel",
        "qdel",
        "bkill",
    ): f'echo "$*" >> cancelled; {ON_CLUSTER}; rm -f queued.${{word%%[.[]*}}',
}
# What each queue prints of a job that it accepts, above its list, and of a job in the list.
PRINTS = {
    "slurm": ("Submitted batch job $number", "JOBID", r"\1"),
    "pbs": (
        "$number.head-1.site",
        "Job id      Name         User  Time Use S Queue\n----------",
        r"\1.head-1  dask-worker  me           0 Q workq",
    ),
    "lsf": (
        "Job <$number> is submitted to default queue <normal>.",
        "JOBID USER STAT QUEUE  FROM_HOST EXEC_HOST JOB_NAME   SUBMIT_TIME",
        r"\1   me   PEND normal login1              *sk-worker Jan  2 10:00",
    ),
    "sge": (
        'Your job $number (\\"dask-worker\\") has been submitted',
        "job-ID prior   name       user state submit/start at     queue slots\n------------",
        r"   \1 0.00000 dask-worke me   qw    01/02/2026 10:00:00       1",
    ),
}
BANNER = "echo 'You have used 4711 hours'; echo '101 hours are left'; echo 101.5"


def imitate(queue, kind, accepted=None):
    usual, heading, row = PRINTS[kind]
    (queue / "accepted").write_text(f'{BANNER}; echo "{accepted or usual}"; {BANNER}')
    (queue / "listed").write_text(f"{BANNER}; echo '{heading}'; row='{row}'")


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """The mock queue's folder. A test steers the commands through the files that they source."""
    (folder := tmp_path / "queue").mkdir()
    for names, script in QUEUE_COMMANDS.items():
        for name in names:
            (folder / name).write_text(f"#!/bin/sh\ncd {folder}\n{script}")
            (folder / name).chmod(0o700)
    for name in ("before-submit", "after-submit", "before-list"):
        (folder / name).touch()
    (folder / "last").write_text("100")
    imitate(folder, "slurm")
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    for name in ("LOOK", "FIRST_PAUSE", "LONGEST_PAUSE"):
        monkeypatch.setattr(f"flows.cluster.batch_jobs._{name}_SECONDS", 0.01)
    return folder


def queued(queue):
    return sorted(int(job.suffix[1:]) for job in queue.glob("queued.*"))


@contextmanager
def submitting(queue, kind="slurm", accepted=None, left=(), **keys):
    imitate(queue, kind, accepted)
    with batch_jobs(Study.read(study_with(queue.parent, kind=kind, **keys))) as jobs:
        yield jobs
    assert queued(queue) == list(left)


def wait_for_lines(path, count):
    wait_until(lambda: path.exists() and len(path.read_text().splitlines()) >= count)


def failure(queue, kind="slurm", **keys):
    with pytest.raises(tefs.ClusterError) as caught, submitting(queue, kind, **keys) as jobs:
        wait_until(jobs.raise_if_given_up)
    return str(caught.value)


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


@pytest.mark.slow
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
import os, signal, flows.cluster.batch_jobs
signal.signal(signal.SIGINT, signal.default_int_handler)
flows.cluster.batch_jobs.tell = lambda line: "running" in line and os.kill(os.getpid(), {number})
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
        ({"log_directory": "my logs"}, "study.yaml.*`log_directory` to a path without spaces"),
        ({"memory": 64}, "study.yaml: cluster.memory is '64'.*64GB"),
        ({"processes": 2}, "study.yaml: cluster.processes is 2.*Lower it to 1"),
        ({"kind": "lsf", "lsf_units": "x"}, "study.yaml.*`lsf_units`.*mb"),
        ({"scheduler_options": "foo"}, "study.yaml.*keys under `scheduler_options`"),
        ({"python": f"{sys.executable}-absent"}, "Cannot submit a local job"),
    ],
    ids=lambda value: next(reversed(value)) if isinstance(value, dict) else "",
)
def test_mistakes_are_explained(tmp_path, queue, keys, message):
    with (
        pytest.raises((tefs.InputError, tefs.ClusterError), match=message),
        dask_pool(None, None, Study.read(study_with(tmp_path, **keys))),
    ):
        pass


def test_other_keys_reach_jobqueue_with_their_types(tmp_path):
    keys = {"job_cpu": 4, "nanny": False, "account": "0042", "walltime": "02:00:00"}
    assert Study.read(study_with(tmp_path, **keys)).cluster.for_jobqueue().items() >= keys.items()


@pytest.mark.parametrize("memory", ["64GB", "1.5 GiB", "500m", "64e9", "64000000000"])
def test_memory_is_written_as_dask_reads_it(tmp_path, memory):
    assert Study.read(study_with(tmp_path, memory=memory)).cluster.memory == memory


def test_a_python_in_a_folder_with_spaces_is_refused(queue, monkeypatch):
    (python := queue / "my python").symlink_to(sys.executable)
    monkeypatch.setattr(sys, "executable", str(python))
    with pytest.raises(tefs.InputError, match="`python` to a path without"), submitting(queue):
        pass
    with submitting(queue, python="srun python") as jobs:
        assert " srun python -m " in jobs.cluster.job_script()


def test_one_text_stands_for_a_list_of_its_lines(queue):
    keys = {"job_extra_directives": "--qos=long\n--nice", "job_directives_skip": "--mem"}
    with submitting(queue, job_script_prologue="module load hdf5", **keys) as jobs:
        lines = jobs.cluster.job_script().splitlines()
    assert {"module load hdf5", "#SBATCH --qos=long", "#SBATCH --nice", "#SBATCH -n 1"} < set(lines)
    assert not any(line.startswith("#SBATCH --mem") for line in lines)


@pytest.mark.parametrize(
    "keys", [{}, {"resource_spec": "h_vmem=2G"}, {"job_extra_directives": "-pe smp 1"}]
)
def test_sge_jobs_that_reserve_nothing_are_warned_of(queue, capsys, keys):
    with submitting(queue, "sge", **keys):
        assert ("SGE reserves neither" in capsys.readouterr().err) == (not keys)


@pytest.mark.parametrize("kind", ["slurm", "pbs", "lsf"])
def test_a_queue_that_accepts_no_job_is_quoted(queue, kind):
    (queue / "before-submit").write_text("echo >> refused; echo 'No such queue.' >&2; exit 1")
    assert "job: No such queue. Check the keys" in failure(queue, kind, jobs=2)
    assert (queue / "refused").read_text() == "\n" * 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "accepted", "job_id"),
    [
        ("slurm", None, "{}"),
        ("slurm", "$number", "{}"),
        ("slurm", "4711\nSubmitted batch job $number", "{}"),
        ("pbs", None, "{}.head-1.site"),
        ("pbs", "$number[].head", "{}[].head"),
        ("lsf", None, "{}"),
        ("sge", None, "{}"),
        ("sge", "$number", "{}"),
    ],
)
def test_banners_are_not_taken_for_jobs(queue, kind, accepted, job_id):
    (queue / "before-list").write_text("echo >> asked; [ $(wc -l < asked) = 2 ] && rm queued.101")
    with submitting(queue, kind, accepted):
        wait_for_lines(queue / "asked", 4)
        assert queued(queue) == [102]
    assert (queue / "cancelled").read_text().split() == [job_id.format(n) for n in (101, 102)]


def test_an_unclear_answer_is_quoted_and_cancels_nothing(queue):
    assert "no clear job number" in failure(queue, accepted="4711\n$number")
    assert not (queue / "cancelled").exists()


def test_unclear_answers_do_not_fill_the_queue(queue):
    (queue / "before-list").write_text("echo >> asked")
    with submitting(queue, accepted="$number\n101", left=[102, 103, 104], jobs=2):
        wait_for_lines(queue / "asked", 6)


@pytest.mark.parametrize("form", ["Submitted batch job $number on cluster ", "$number;"])
def test_each_job_is_followed_on_its_own_cluster(queue, form):
    for name in ("east", "west"):
        (queue / name).mkdir()
        (queue / name / "last").write_text("100")
    (queue / "queued.101").write_text("Another job of the user's")
    (queue / "before-submit").write_text("[ -e east/queued.101 ] && cluster=west/ || cluster=east/")
    (queue / "before-list").write_text("echo >> asked")
    with submitting(queue, accepted=form + "${cluster%/}", left=[101], jobs=2):
        wait_for_lines(queue / "asked", 2)
        (queue / "west/queued.101").unlink()
        wait_until(lambda: queued(queue / "west") == [102], 10)
        assert queued(queue / "east") == [101]
    assert [queued(queue / name) for name in ("east", "west")] == [[], []]


def test_lsf_reads_the_script_from_its_input(queue):
    (queue / "before-submit").write_text("[ $# = 0 ] || exit 1")
    with submitting(queue, "lsf"):
        wait_until(lambda: queued(queue) and "#BSUB -n 1" in (queue / "queued.101").read_text())


def test_jobs_over_a_quota_are_reported_and_submitted_later(queue, capsys):
    quota = queue / "before-submit"
    quota.write_text("if [ -e queued.101 ]; then echo >> refused; echo Quota >&2; exit 1; fi")
    with submitting(queue, jobs=3):
        wait_for_lines(queue / "refused", 10)
        told = capsys.readouterr().err
        assert told.count("Slurm refused a job: Quota.") == 1
        assert "Waiting in the Slurm queue" in told
        quota.write_text("")
        wait_until(lambda: queued(queue) == [101, 102, 103])


def test_an_outage_is_waited_out_once_a_job_was_accepted(queue, capsys):
    with submitting(queue) as jobs:
        wait_until(lambda: queued(queue))
        (queue / "before-submit").write_text("echo >> refused; echo Down >&2; exit 1")
        (queue / "queued.101").unlink()
        wait_for_lines(queue / "refused", 5)
        jobs.raise_if_given_up()
        assert "Waiting for Slurm to accept a job" in capsys.readouterr().err
        (queue / "before-submit").write_text("")
        wait_until(lambda: queued(queue) == [102])


def test_a_listing_that_fails_is_warned_of_once(queue, capsys):
    (queue / "before-list").write_text("echo >> asked; echo 'unknown option' >&2; exit 1")
    with submitting(queue):
        wait_for_lines(queue / "asked", 3)
        assert queued(queue) == [101]
    assert capsys.readouterr().err.count("failed: unknown option") == 1


def test_an_sge_job_in_error_is_replaced(queue):
    rows = "  101 0.5 dask-worke me Eqw 01/02/2026\n  102 0.5 dask-worke me qw 01/02/2026"
    (queue / "before-list").write_text(f"echo >> asked; echo '{rows}'; exit")
    with submitting(queue, "sge"):
        wait_for_lines(queue / "asked", 5)
        assert queued(queue) == [102]


def test_ctrl_c_during_a_submission_leaves_no_job(queue, prefect_server):
    # As a terminal does, this signals the whole group of the run, which is the command's parent.
    (queue / "after-submit").write_text("kill -INT -$PPID; sleep 0.5")
    before = "import os, signal; os.setsid(); signal.signal(2, signal.default_int_handler)"
    command("run", study_with(queue.parent, kind="slurm"), before=before, status=INTERRUPTED)
    assert (queue / "last").read_text() == "101\n"
    assert not queued(queue)


def test_jobs_that_fail_leave_their_logs_and_no_key(queue):
    (queue / "after-submit").write_text("""
log=$(sed -n "s/^#SBATCH -e //p" queued.$number | sed s/%J/$number/); rm queued.$number
printf 'Start\\nTimed out starting worker\\nEnd worker\\n' > $log""")
    message = failure(queue)
    (folder,) = queue.parent.glob("results/.cluster*")
    assert f"logs are in {folder}, and one says: Timed out starting worker." in message
    assert [log.suffix for log in folder.iterdir()] == [".err"] * 3


def test_other_files_among_the_logs_are_not_quoted(queue):
    (logs := queue / "logs").mkdir()
    (logs / "gauge-101.txt").write_text("An old error")
    (queue / "after-submit").write_text("rm queued.$number; echo error > logs/dask-worker-7101.err")
    assert f"They left no log in {logs}." in failure(queue, log_directory=str(logs))
    assert not list(queue.parent.glob("results/.cluster*"))


ON_A_TERMINAL_THAT_CLOSES = """
import fcntl, os, signal, termios, flows.cluster.batch_jobs
signal.signal(signal.SIGHUP, signal.SIG_DFL)
os.setsid()
far, near = os.openpty()
fcntl.ioctl(near, termios.TIOCSCTTY, 0)
os.dup2(near, 1), os.dup2(near, 2)
flows.cluster.batch_jobs.tell = lambda line: "Waiting" in line and os.close(far)
"""


def test_a_terminal_that_closes_leaves_no_job_and_no_key(queue, prefect_server):
    # A shell passes on a hangup of its own, which here comes while the job is being cancelled.
    (queue / "scancel").write_text(f"#!/bin/sh\nkill -HUP -$PPID; rm {queue}/queued.$1")
    path = study_with(queue.parent, kind="slurm")
    command("run", path, before=ON_A_TERMINAL_THAT_CLOSES, status=-signal.SIGTERM)
    assert (queue / "last").read_text() == "101\n"
    assert not queued(queue)
    assert not list(queue.parent.glob("results/.cluster*"))


def test_a_hangup_stays_ignored_under_nohup(queue):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with submitting(queue):
            assert signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, before)


@pytest.mark.slow
def test_work_that_no_worker_survives_names_the_time_limit_too(tmp_path):
    study = Study.read(study_with(tmp_path, scheduler_options={"allowed_failures": 0}))
    with (
        dask_pool(None, None, study) as pool,
        pytest.raises(tefs.ClusterError, match=r"memory.*`walltime`"),
    ):
        pool.gather([pool.submit(None, os._exit, 1)])
