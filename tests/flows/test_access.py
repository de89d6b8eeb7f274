"""Which Prefect server a run uses, where its log goes, and who is let into its Dask cluster."""

import asyncio
import os
import ssl
import tempfile
from types import SimpleNamespace

import httpx
import psutil
import pytest
from distributed.comm import connect

from flows.cluster.connect import dask_pool
from flows.serving.log_folder import on_local_disk
from flows.serving.server import prefect_api
from flows.serving.user_settings import CLIENT_PASSWORD, SERVER_PASSWORD
from tefs.errors import InputError
from tefs.folders import on_network
from tests.conftest import serving_prefect
from tests.support import basin, command, wait_until, write_study

pytestmark = pytest.mark.slow


def test_the_server_of_a_profile_is_used_and_its_password_asked_for(tmp_path, _dask_address):
    path = write_study(tmp_path, {"a": basin()})
    run = "run", path, f"--scheduler={_dask_address}"
    (profiles := tmp_path / ".prefect/profiles.toml").parent.mkdir()
    with serving_prefect(**{SERVER_PASSWORD: "me:open-sesame"}) as (url, _):
        profiles.write_text(f'active = "site"\n[profiles.site]\nPREFECT_API_URL = "{url}"\n')
        wait_until(lambda: httpx.get(f"{url}/health", timeout=120).is_success)
        home = {"PREFECT_HOME": str(profiles.parent)}
        for given in ({}, {CLIENT_PASSWORD: "me:mistyped"}):
            said = command(*run, status=2, **home, **given).stderr
            assert f"{url} refused the login. Set {CLIENT_PASSWORD}" in said
            assert "mistyped" not in said

        with profiles.open("a") as file:
            file.write(f'{CLIENT_PASSWORD} = "me:open-sesame"\n')
        with pytest.MonkeyPatch.context() as patch:
            patch.delenv("PREFECT_HOME")
            command(*run, fresh=True, HOME=str(tmp_path))
        runs = httpx.post(f"{url}/flow_runs/filter", auth=("me", "open-sesame")).json()
    assert {run["name"] for run in runs} == {"rivers", "rivers: a"}


def test_settings_that_prefect_cannot_use_are_plain_errors(tmp_path):
    path = write_study(tmp_path, {"a": basin()}, schedule="0 6 * * *")
    assert "in ASCII" in command("serve", path, status=2, **{SERVER_PASSWORD: "me:süß"}).stderr
    (tmp_path / "prefect.toml").write_text("[api\n")
    said = command("run", path, status=2, cwd=tmp_path, fresh=True).stderr
    assert "cannot read its settings, from prefect.toml" in said


def test_a_cluster_of_our_own_lets_in_only_its_process():
    async def greet(address, context):
        await (await connect(address, timeout=2, ssl_context=context)).close()

    # It takes any server on trust, so a refusal can only be the server's.
    no_certificate = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    no_certificate.check_hostname, no_certificate.verify_mode = False, ssl.CERT_NONE
    with dask_pool(None, 1) as pool:
        assert pool.gather([pool.submit(0, abs, -2)]) == [2]
        (worker,) = pool._client.scheduler_info()["workers"].values()
        (address,) = pool._client.nthreads()
        for part in (pool.address, address, worker["nanny"]):
            assert part.startswith("tls://127.0.0.1:")
            asyncio.run(greet(part, pool._client.connection_args["ssl_context"]))
            with pytest.raises(OSError):
                asyncio.run(greet(part, no_certificate))
        pages = [pool._client.scheduler_info()["services"], worker["services"]]
        for port in (services["dashboard"] for services in pages):
            for page in ("health", "metrics", "info/main/logs.html", "json/identity.json"):
                assert httpx.get(f"http://127.0.0.1:{port}/{page}").status_code == 404


@pytest.fixture
def nfs(tmp_path, monkeypatch):
    """A folder that the table of mounts calls NFS, with a local disk mounted inside it."""
    systems = {"/": "ext4", tmp_path / "nfs": "nfs4", tmp_path / "nfs/disk": "xfs"}
    mounts = [SimpleNamespace(mountpoint=str(at), fstype=kind) for at, kind in systems.items()]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return tmp_path / "nfs"


def test_the_log_is_kept_off_a_network_file_system(tmp_path, nfs, monkeypatch):
    (tmp_path / "link").symlink_to(nfs)
    assert on_network(tmp_path / "link/cache")
    assert on_local_disk(nfs / "disk/log") == nfs / "disk/log"
    assert on_local_disk(nfs / "a") == on_local_disk(nfs / "a") != on_local_disk(nfs / "b")

    variables = {name: value for name, value in os.environ.items() if name != "PREFECT_HOME"}
    variables |= {"XDG_CACHE_HOME": str(nfs), "HOME": str(nfs)}
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.chdir(tmp_path)
    # It would import Prefect, and leave this process with the settings of a server that is gone.
    monkeypatch.setattr("flows.serving.server._send_last_records", lambda: None)
    with prefect_api() as api:
        api.wait()
    (database,) = tmp_path.rglob("prefect.db")
    assert database.is_relative_to(tmp_path / "tmp")


def test_no_local_folder_of_our_own_is_an_error(tmp_path, nfs, monkeypatch):
    on_local_disk(nfs).parent.chmod(0o777)
    with pytest.raises(InputError, match="not a folder of yours alone"):
        on_local_disk(nfs)
    monkeypatch.setattr(tempfile, "tempdir", str(nfs))
    with pytest.raises(InputError, match="Set TMPDIR to a local folder"):
        on_local_disk(nfs)
