"""UMBridgeModel against the real server and a scripted one, both on the loopback interface."""

import asyncio
import json
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import heatrb
from heatrb.model import umbridge as adapter
from heatrb.model.protocol import evaluate_checked

MU, Z = {"mu": 2.0}, np.array([[3.0, 4.0]])


@pytest.fixture(autouse=True)
def direct_and_quick(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(adapter, "_FIRST_PAUSE", 0.0)


def connect(url, name="forward", **options):
    random = {"a": stats.norm(), "b": stats.norm()}
    return heatrb.UMBridgeModel(url, name, {"mu": (0, 3)}, random, **options)


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        reply = self.server.replies[self.path]
        status, content = reply(json.loads(body)) if callable(reply) else (200, reply)
        with suppress(ConnectionError):  # the client may have timed out
            self.send_response(status)
            self.end_headers()
            self.wfile.write(
                (content if isinstance(content, str) else json.dumps(content)).encode()
            )

    do_GET = do_POST = answer

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as scripted:
        scripted.url = f"http://127.0.0.1:{scripted.server_port}"
        scripted.replies = {
            "/Info": {"protocolVersion": "1.0", "models": ["forward"]},
            "/ModelInfo": {"support": {"Evaluate": True}},
            "/InputSizes": {"inputSizes": [3]},
            "/OutputSizes": {"outputSizes": [1]},
        }
        threading.Thread(target=scripted.serve_forever, args=[0.01], daemon=True).start()
        yield scripted
        scripted.shutdown()


@pytest.fixture
def real_url(monkeypatch):
    umbridge = pytest.importorskip("umbridge")
    from aiohttp import web

    class Forward(umbridge.Model):
        def get_input_sizes(self, config):
            return [2, 1]

        def get_output_sizes(self, config):
            return [1, 2]

        def supports_evaluate(self):
            return True

        def __call__(self, vectors, config):
            (mu, a), (b,) = vectors
            return [[mu * a + config["shift"]], [b, 1 / b if b >= 0 else np.nan]]

    # serve_models would listen on every interface: take its application and serve that here.
    applications = []
    monkeypatch.setattr(web, "run_app", lambda application, port: applications.append(application))
    umbridge.serve_models([Forward("forward")])
    loop, runner = asyncio.new_event_loop(), web.AppRunner(applications[0])
    loop.run_until_complete(runner.setup())
    loop.run_until_complete(web.TCPSite(runner, "127.0.0.1", 0).start())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    yield f"http://127.0.0.1:{runner.addresses[0][1]}/"
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.run_until_complete(runner.cleanup())
    loop.close()


def test_the_real_server(real_url):
    model = connect(real_url, config={"shift": 1})
    a, b = np.random.default_rng(0).random((2, 20))
    assert model.outputs == ("f1", "f2", "f3")
    assert np.array_equal(model.evaluate(MU, np.c_[a, b]), np.c_[2 * a + 1, b, 1 / b])
    with pytest.raises(heatrb.ComputationError, match=r"mu=2, a=3, b=0: .*HTTP 500.*3 attempts"):
        model.evaluate(MU, [[1, 1], [3, 0]])
    with pytest.raises(heatrb.ComputationError, match="NaN for 'f3' at mu=2, a=3, b=-1"):
        evaluate_checked(model, MU, np.array([[3.0, -1.0]]))


def test_concurrency_is_reached_and_holds_across_threads_and_copies(server):
    trio, flying, counts = threading.Barrier(3, timeout=10), [], []

    def evaluate(request):
        flying.append(1)
        counts.append(len(flying))
        trio.wait()
        time.sleep(0.02)
        flying.pop()
        return 200, {"output": [[sum(request["input"][0])]]}

    server.replies["/Evaluate"] = evaluate
    model = connect(server.url, concurrency=3)
    copies = [model, model, cloudpickle.loads(cloudpickle.dumps(model))]
    with ThreadPoolExecutor(3) as pool:
        values = list(pool.map(lambda copy: copy.evaluate(MU, Z.repeat(4, axis=0)), copies))
    assert np.array_equal(values, np.full((3, 4, 1), 9))
    assert max(counts) == 3


def test_a_passing_failure_is_retried(server):
    answers = iter([(503, "busy"), (502, ""), (200, {"output": [[7]]})])
    server.replies["/Evaluate"] = lambda request: next(answers)
    assert connect(server.url).evaluate(MU, Z) == [[7]]


@pytest.mark.parametrize(
    ("answer", "message", "attempts"),
    [
        ((503, "busy"), "HTTP 503: busy", 3),
        ((404, "gone"), "HTTP 404", 1),
        ((400, {"error": {"type": "InvalidInput", "message": "no"}}), "InvalidInput: no", 1),
        ((200, {"error": "diverged"}), "diverged", 1),
        ((200, "<html>"), "not a JSON object", 1),
        ((200, {"output": [[1, 2]]}), r"sizes \[1\]", 1),
        ((200, {"output": [["one"]]}), "lists of numbers", 1),
        ((200, {}), "returned None", 1),
    ],
)
def test_a_bad_answer_names_the_sample_and_stops_the_batch(server, answer, message, attempts):
    requests = []
    server.replies["/Evaluate"] = lambda request: requests.append(request) or answer
    with pytest.raises(heatrb.ComputationError, match=f"mu=2, a=3, b=4: .*{message}"):
        connect(server.url, concurrency=1).evaluate(MU, Z.repeat(5, axis=0))
    assert len(requests) == attempts


def test_a_silent_server_times_out(server):
    done = threading.Event()
    server.replies["/Evaluate"] = lambda request: (done.wait(10), (200, {}))[1]
    with pytest.raises(heatrb.ComputationError, match=r"no answer in 0\.5 s"):
        connect(server.url, timeout=0.5, retries=0).evaluate(MU, Z)
    done.set()


@pytest.mark.parametrize(
    ("replies", "options", "message"),
    [
        ({}, {"name": "foward"}, "Did you mean 'forward'"),
        ({}, {"outputs": ["p", "q"]}, "returns 1 numbers"),
        ({}, {"concurrency": 0}, "concurrency"),
        ({}, {"config": {"a": {1}}}, "config"),
        ({"/Info": {"protocolVersion": 0.9}}, {}, "protocol 0.9"),
        ({"/ModelInfo": {"support": {"Evaluate": False}}}, {}, "does not support Evaluate"),
        ({"/InputSizes": {"inputSizes": [2, 2]}}, {}, "takes 4 numbers"),
        ({"/OutputSizes": {"outputSizes": "many"}}, {}, "not a list of sizes"),
    ],
)
def test_a_mismatch_is_found_before_any_sample(server, replies, options, message):
    server.replies |= replies
    with pytest.raises(heatrb.InputError, match=message):
        connect(server.url, **options)


def test_no_server_no_scheme_and_no_requests(monkeypatch):
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unserved.getsockname()[1]}"
        with pytest.raises(heatrb.InputError, match=f"^http://{address}/Info .*server runs"):
            connect(f"http://user:secret@{address}", timeout=0.5, retries=0)
        with pytest.raises(heatrb.InputError, match="no address"):
            connect(address)
        monkeypatch.setitem(sys.modules, "requests", None)
        with pytest.raises(heatrb.InputError, match=r"heatrb\[umbridge\]"):
            connect(f"http://{address}")


def test_identity_covers_the_config(server):
    one, same, other = (connect(server.url, identity="v1", config={"n": n}) for n in (1, 1, 2))
    assert one.identity == same.identity != other.identity
    assert connect(server.url).identity is None
