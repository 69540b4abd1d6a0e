"""Threads and processes."""

import itertools
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from kit import FORMS, as_in_a_terminal, chunks, cli, contents, exponential, python_case
from scipy import stats

import heatrb
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.snapshots.executors import Executor

SPACE = {"parameters": {"mu": (0, 1)}, "random": {"z": stats.uniform()}}


def test_one_thread_and_two_give_the_same_bits(heat):
    for count in (1, 2):
        cli(f"build heat.toml --out out{count} --workers {count}")
    assert contents("out1") == contents("out2")


@pytest.mark.slow
def test_forms_from_a_file_give_the_same_bits_in_processes():
    python_case(FORMS, variables="")
    assert not heatrb.load_case("case.toml").model.threaded
    for count in (1, 2):
        cli(f"build case.toml --out out{count} --workers {count}")
    assert contents("out1") == contents("out2")


def test_a_closure_is_set_up_once_in_each_process(tmp_path):
    class Logged:
        def __reduce__(self):
            def arrive():
                with (tmp_path / "arrivals").open("a") as log:
                    print(os.getpid(), file=log)
                return lambda x: np.exp(x)

            return arrive, ()

        def __call__(self, x):
            return np.exp(x)

    inner = Logged()
    model = heatrb.FunctionModel(lambda mu, z: inner(mu * z), **SPACE)
    one, two = (heatrb.build(model, workers=count).sweep() for count in (1, 2))
    assert list(one) == list(two)
    arrivals = Path("arrivals").read_text().split()
    assert 1 <= len(arrivals) == len(set(arrivals)) <= 2


@pytest.mark.slow
def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(
        "import heatrb, scipy.stats\n"
        "print('started')\n"
        "model = heatrb.FunctionModel(lambda z: 2 * z, random={'z': scipy.stats.uniform()})\n"
        "print(round(heatrb.build(model, workers=2).estimate().mean, 2))\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, timeout=120)
    assert (done.returncode, done.stdout.split(), done.stderr) == (0, [b"started", b"1.0"], b"")


def test_a_process_that_dies_gives_a_message_and_is_replaced():
    model = heatrb.FunctionModel(lambda mu, z: os._exit(1) if mu == 1 else z, **SPACE)
    evaluator, z = Evaluator(model, workers=2), np.ones((4, 1))
    with pytest.raises(heatrb.ComputationError, match=r"worker .* was lost"):
        evaluator.stored([Request({"mu": 1.0}, z)] * 8, "")
    assert evaluator.stored([Request({"mu": 0.0}, z)], "")[0].tolist() == z.tolist()


def test_a_model_that_a_worker_cannot_unpack_gives_the_cause(capfd):
    class Absent:
        def __reduce__(self):
            return __import__, ("a_package_that_workers_lack",)

    model = exponential()
    model.part = Absent()
    with pytest.raises(heatrb.ComputationError, match="No module named 'a_package_that"):
        heatrb.build(model, workers=2)
    assert "Traceback" not in capfd.readouterr().err


def test_a_model_that_cannot_be_sent_gives_the_cause():
    model = exponential()
    model.part = threading.Lock()
    with pytest.raises(heatrb.InputError, match=r"cannot be sent to workers: .*lock"):
        heatrb.build(model, workers=2)


def test_a_wrong_count_is_refused_before_the_folder_is_touched(heat):
    assert "from 1 up" in cli("build heat.toml --out out --workers 0", status=2).stderr
    assert not Path("out").exists()


@pytest.mark.parametrize(("workers", "threaded"), [(1, False), (2, True), (2, False)])
def test_a_failed_sample_is_named_and_finished_chunks_are_kept(workers, threaded):
    def fragile(mu, z):
        if mu == 1 and (z > 0.9).any():
            raise ValueError("too hot")
        return np.exp(mu * z)

    model = heatrb.FunctionModel(fragile, **SPACE, identity="1")
    model.threaded = threaded
    with pytest.raises(heatrb.ComputationError, match=r"at mu=1, ?z=0\.9\d+: ValueError: too hot"):
        heatrb.build(model, store="out", workers=workers)
    stored = sum(len(np.load(path)) for path in chunks("out"))
    mended = heatrb.build(exponential(identity="1"), store="out")
    assert mended.offline_cost - mended.solves["offline"] == stored > 0


ENDLESS = """
import os, time
def model(mu, z1, z2):
    os.write(2, b"solving\\n")
    time.sleep(3600)
"""


@pytest.mark.parametrize(
    ("workers", "stop", "status", "message"),
    [
        (1, (os.killpg, signal.SIGINT), 130, "interrupted"),
        (2, (os.killpg, signal.SIGINT), 130, "interrupted"),
        (2, (os.kill, signal.SIGKILL), -signal.SIGKILL, ""),
    ],
)
@pytest.mark.slow
def test_a_stopped_build_ends_with_its_workers(workers, stop, status, message):
    python_case(ENDLESS, 'identity = "1"\noutputs = ["f"]')
    with subprocess.Popen(
        [sys.executable, "-m", "heatrb", "build", "case.toml", "--workers", str(workers)],
        stderr=subprocess.PIPE,
        bufsize=0,
        start_new_session=True,
        preexec_fn=as_in_a_terminal,
    ) as build:
        try:
            started = (line for line in build.stderr if b"solving" in line)  # the rest is progress
            assert len(list(itertools.islice(started, workers))) == workers
            send, number = stop
            send(build.pid, number)
            shown = build.communicate(timeout=60)[1].decode()  # ends when no worker holds the pipe
        finally:
            with suppress(ProcessLookupError):
                os.killpg(build.pid, signal.SIGKILL)
    assert build.returncode == status
    assert message in shown
    assert "Traceback" not in shown


def test_ctrl_c_on_threads_drops_the_batches_that_wait():
    started, release, calls = threading.Semaphore(0), threading.Event(), []

    def held(mu, z):
        calls.append(mu)
        started.release()
        release.wait(60)
        return z

    def batches():
        yield from [(None, {"mu": 0.0}, np.ones((1, 1)))] * 3
        assert started.acquire(timeout=60)
        assert started.acquire(timeout=60)
        raise KeyboardInterrupt

    model = heatrb.FunctionModel(held, **SPACE, outputs=["f"])
    model.threaded, before = True, set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        list(Executor(model, 2).run(batches()))
    threads = set(threading.enumerate()) - before
    release.set()
    for thread in threads:
        thread.join(60)
    assert len(calls) == 2
