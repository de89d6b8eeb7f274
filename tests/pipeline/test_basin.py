"""The one function that runs a basin."""

from threadpoolctl import threadpool_info, threadpool_limits

from tefs.clock import now
from tefs.config.study import Study
from tefs.parallel.pool import LocalPool
from tefs.pipeline.basin import Runner, run_basin
from tefs.pipeline.plan import Plan
from tefs.store import Store
from tests.support import basin, write_study


class Noting(Runner):
    def stage(self, name, work):
        blas = {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}
        self.say((name, blas))
        return work()


def test_the_stages_return_their_rows_and_never_use_threads_of_blas(tmp_path):
    def stages_of(rows):
        study = Study.read(write_study(tmp_path, {"a": basin()[:rows]}, reselect_after=50))
        with Store.of(study) as store, threadpool_limits(2):
            (job,), noted = Plan(study, store, store.start_run(), now()).jobs, []
            before = store.history("a")
            run = run_basin(job, job.history_in(store), now(), Noting(LocalPool(1), noted.append))
            assert store.history("a") == before
            store.save({"a": run.rows})
            assert store.history("a").current.record.forecast.issued == run.issued
        assert all(blas == {1} for _, blas in noted)
        return [name for name, _ in noted]

    assert stages_of(300) == ["load", "check", "lag", "select", "score"]
    assert stages_of(301) == ["load", "check", "forecast"]
