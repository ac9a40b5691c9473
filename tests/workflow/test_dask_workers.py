"""The manual's way to a distributed scheduler."""

import os
import signal
import socket
import ssl
import subprocess
import sys

import pytest

from support.campaign import ONE_ENSEMBLE, ROOT, assert_same_values, blocks, wait_for

PRODUCT = "products/ensemble_n8_v90.nc"


def test_only_the_keys_owner_gets_in_and_workers_with_old_code_are_refused(copy, finished):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (block,) = (text for text in blocks("cluster.md", "sh") if "dask scheduler" in text)
    setup = block.partition("./run")[0].replace("HOST:8786", f"127.0.0.1:{port}").replace("workers 8", "workers 1")
    setup = setup.replace(".venv/bin/dask", f"{sys.executable} -m dask").replace(
        "--nthreads 1", "--nthreads 1 --host 127.0.0.1"
    )
    script = f"{setup}env -0 > variables; wait"
    variables = os.environ | {"PYTHONPATH": str(ROOT / "workflow")}
    with (log := copy.folder / "dask.log").open("w") as stream:
        dask = subprocess.Popen(
            ["bash", "-c", script], cwd=copy.folder, env=variables, stderr=stream, start_new_session=True
        )
    try:
        wait_for(lambda: "Registered to" in log.read_text(), 120)
        with socket.create_connection(("127.0.0.1", port)) as plain, pytest.raises(OSError):
            stranger = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            stranger.check_hostname, stranger.verify_mode = False, ssl.CERT_NONE
            assert stranger.wrap_socket(plain, suppress_ragged_eofs=False).recv(1) == b""
            raise ConnectionResetError
        assert (copy.folder / ".saltflow/dask.key").stat().st_mode & 0o077 == 0
        pairs = (line.split("=", 1) for line in (copy.folder / "variables").read_text().split("\0") if line)
        copy.environment = {name: value for name, value in pairs if name.startswith("DASK_")}
        overlay = ONE_ENSEMBLE | {"dask": {"scheduler": f"tls://127.0.0.1:{port}"}}
        copy.run("ensembles", "--forcerun", "merge", overlay=overlay)
        assert_same_values(finished.load(PRODUCT), copy.load(PRODUCT))
        copy.edit_library("products/merge.py")
        assert "workers run other code" in copy.run("ensembles", overlay=overlay, succeeds=False).stdout
    finally:
        os.killpg(dask.pid, signal.SIGKILL)
        dask.wait()
