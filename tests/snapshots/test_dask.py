"""A real scheduler and real worker processes, all on 127.0.0.1."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from kit import as_in_a_terminal, cli, contents, exponential, has_ended, python_case, wait_until
from scipy import stats

import heatrb
from heatrb.snapshots import cluster as dask_backend

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

HOST, SPACE = "127.0.0.1", {"parameters": {"mu": (0, 1)}, "random": {"z": stats.uniform()}}


def scheduler():
    return distributed.LocalCluster(
        n_workers=0,
        host=HOST,
        dashboard_address=f"{HOST}:0",  # Dask serves its health checks there, dashboard or not
        scheduler_kwargs={"dashboard": False},
    )


@contextmanager
def worker(address, folder):
    options = f"--host {HOST} --dashboard-address {HOST}:0 --no-dashboard --no-nanny --nthreads 1"
    command = [sys.executable, "-m", "dask", "worker", address, *options.split()]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


@pytest.fixture(scope="module")
def shared():
    with ExitStack() as stack:
        cluster = stack.enter_context(scheduler())
        yield stack, stack.enter_context(distributed.Client(cluster, set_as_default=False))


@pytest.fixture
def client(shared, tmp_path_factory):
    """With two workers, each in an empty folder."""
    stack, client = shared
    for _ in range(2 - len(client.nthreads())):
        stack.enter_context(worker(client.scheduler.address, tmp_path_factory.mktemp("worker")))
    client.wait_for_workers(2, timeout=120)
    return client


def test_nothing_listens_beyond_the_loopback_interface(client):
    processes = map(psutil.Process, [os.getpid(), *client.run(os.getpid).values()])
    sockets = [found for process in processes for found in process.net_connections()]
    assert {found.laddr.ip for found in sockets if found.status == "LISTEN"} == {HOST}


@pytest.mark.slow
def test_the_command_line_gives_the_same_bits_and_exits_cleanly(client, heat):
    cli("build heat.toml --out here --workers 1")
    line = f"-m heatrb build heat.toml --out there --scheduler {client.scheduler.address}"
    done = subprocess.run([sys.executable, *line.split()], capture_output=True, timeout=120)
    assert done.returncode == 0
    assert [
        line for line in done.stderr.splitlines() if not re.search(rb"^[\w' ]+: \d", line)
    ] == []
    assert contents("there") == contents("here")


def test_workers_need_none_of_the_users_files(client):
    python_case("import beside\ndef model(mu, z1, z2): return beside.f(mu, z1)", folder="study")
    Path("study/beside.py").write_text("def f(mu, z): return mu * z**2")
    case = heatrb.load_case("study/case.toml")
    shutil.rmtree("study")
    here, there = (heatrb.build(case, workers=w).estimate({"mu": 2}) for w in (1, client))
    assert here == there


def test_a_model_is_set_up_once_in_each_worker(client, tmp_path):
    def arrive():
        with (tmp_path / "arrivals").open("a") as log:
            print(os.getpid(), file=log)

    model = exponential()
    model.part = type("Logged", (), {"__reduce__": lambda self: (arrive, ())})()
    heatrb.build(model, workers=client).estimate({"mu": 0.4})
    arrivals = Path("arrivals").read_text().split()
    assert 1 <= len(arrivals) == len(set(arrivals)) <= 2


def test_a_failed_sample_is_named_and_the_client_serves_on(client):
    model = heatrb.FunctionModel(lambda mu, z: np.log(0.9 - z), **SPACE)
    with pytest.raises(heatrb.ComputationError, match=r"NaN for 'f' at mu=.*z=0\.9"):
        heatrb.build(model, workers=client)
    assert client.submit(abs, -1).result() == 1


def test_ctrl_c_exits_without_a_traceback(client):
    gate = socket.create_server((HOST, 0))  # a batch waits until its connection here is closed
    gate.settimeout(60)
    wait = f"socket.create_connection({gate.getsockname()}).recv(1)"
    python_case(f"import socket\ndef model(mu, z1, z2): return z1 + len({wait})", 'outputs = ["f"]')
    line = f"-m heatrb build case.toml --scheduler {client.scheduler.address}"
    command = [sys.executable, *line.split()]
    with (
        subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=as_in_a_terminal) as build,
        gate,
        gate.accept()[0],
    ):
        build.send_signal(signal.SIGINT)
        shown = build.communicate(timeout=60)[1]
    assert build.returncode == 130
    assert b"Traceback" not in shown


@pytest.mark.skipif(os.name != "posix", reason="the program is a shell script")
def test_ctrl_c_ends_the_programs_on_the_workers(client):
    pids = Path("pids").absolute()
    Path("case.toml").write_text(
        f"""
        [model.command]
        run = ["sh", "-c", "sleep 100 & echo $! >> {pids}; wait; echo {{{{ k }}}}"]
        read = {{ f = {{ pattern = '(.+)' }} }}
        [random]
        k = {{ law = "uniform", low = 1, high = 3 }}
        """
    )
    pids.touch()
    line = f"-m heatrb build case.toml --scheduler {client.scheduler.address}"
    command = [sys.executable, *line.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=as_in_a_terminal) as build:
        wait_until(lambda: len(pids.read_text().split()) == 2)
        build.send_signal(signal.SIGINT)
        shown = build.communicate(timeout=60)[1]
    assert build.returncode == 130
    assert b"Traceback" not in shown
    assert client.submit(abs, -1).result(30) == 1  # no queued run has taken their place
    wait_until(lambda: all(map(has_ended, pids.read_text().split())))


def test_a_worker_killed_midway_changes_no_bit(client, tmp_path):
    fuse, calls = tmp_path / "fuse", []

    def mortal(mu, z):
        calls.append(mu)
        if len(calls) > 10:
            try:
                fuse.unlink()  # only one worker can
                os.kill(os.getpid(), signal.SIGKILL)
            except FileNotFoundError:
                pass
        return np.exp(mu * z)

    model = heatrb.FunctionModel(mortal, **SPACE, identity="1")
    fuse.touch()
    heatrb.build(model, store="there", workers=client)
    assert not fuse.exists()
    assert len(client.nthreads()) == 1
    heatrb.build(exponential(identity="1"), store="here", workers=1)
    assert contents("there") == contents("here")


def test_a_lost_scheduler_gives_a_message():
    with scheduler() as cluster, distributed.Client(cluster.scheduler_address, timeout=2) as client:
        submit = client.submit

        def submit_and_stop(function, *arguments, **options):
            future = submit(function, *arguments, **options)
            if function is not bytes:
                cluster.close()
            return future

        client.submit = submit_and_stop
        with (
            pytest.warns(heatrb.HeatrbWarning, match="no workers yet"),
            pytest.raises(heatrb.ComputationError, match="scheduler was lost"),
        ):
            heatrb.build(exponential(), workers=client)


def test_an_unreachable_scheduler_gives_a_message(heat, monkeypatch):
    monkeypatch.setattr(dask_backend, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind((HOST, 0))
        address = f"tcp://{HOST}:{closed.getsockname()[1]}"
        shown = cli(f"build heat.toml --scheduler {address}", status=2).stderr
    assert f"no Dask scheduler answers at {address}" in shown


def test_an_address_needs_its_port(heat):
    assert "tcp://HOST:PORT" in cli(f"build heat.toml --scheduler {HOST}", status=2).stderr


def test_a_missing_extra_is_named(heat, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "heatrb[cluster]" in cli(f"build heat.toml --scheduler {HOST}:1", status=2).stderr
