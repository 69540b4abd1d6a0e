"""The [model] table of a case, through the command line."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from kit import VARIABLES, answer, built_means, cli, means, offline, python_case

BUILD = "build case.toml --out out"


@pytest.mark.parametrize(
    ("code", "table", "expected"),
    [
        ("def model(mu, z1, z2): return mu * z1", "", {"f": 2.5}),
        ("def model(mu, z1, z2): return mu * float(z1)", "vectorized = false", {"f": 2.5}),
        ("def model(mu, z1, z2): return {'a': z1, 'b': mu * z1}", "", {"a": 1.25, "b": 2.5}),
        ("def model(mu, z1, z2): return z1, mu*z1", 'outputs = ["a", "b"]', {"a": 1.25, "b": 2.5}),
        ("print('hello')\nmodel = lambda mu, z1, z2: mu * z1", "", {"f": 2.5}),
    ],
)
def test_a_plain_function(code, table, expected):
    python_case(code, table)
    assert offline(BUILD) > 0
    found = answer("estimate out --at mu=2")["estimates"]
    assert {row["output"]: row["mean"] for row in found} == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = 1\ndef model(:", "code.py, line 2: SyntaxError"),
        ("x = 1\nreturn x", "'return' outside function"),
        ("x = 1\nimport absent_package", "code.py, line 2: ModuleNotFoundError"),
        ("import broken", "broken.py, line 1: SyntaxError"),
        ("open('table.txt')", "data files"),
        ("raise SystemExit(3)", "line 1: SystemExit"),
        ("def modell(): pass", "Did you mean 'modell'"),
        ("model = 3", "neither a function nor"),
        ("import heatrb\nclass model(heatrb.Model): pass", "is a class"),
        ("def model(mu): pass", "Name its arguments"),
    ],
)
def test_a_faulty_file_gives_a_message(code, message):
    python_case(code)
    Path("broken.py").write_text("(")
    assert message in cli(BUILD, status=2).stderr


def test_each_case_imports_its_own_neighbour():
    for k in (2, 4):
        python_case("import beside\nmodel = lambda mu, z1, z2: beside.k * z1", folder=f"s{k}")
        Path(f"s{k}/beside.py").write_text(f"k = {k}")
    for k in (2, 4, 2):
        assert built_means(f"s{k}/case.toml", mu=1) == pytest.approx([1.25 * k], rel=1e-2)


class Solver(BaseHTTPRequestHandler):
    """Speaks UM-Bridge 1.0."""

    def answer(self):
        asked = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
        ((mu, z1, _),) = asked.get("input", [[0, 0, 0]])
        reply = {
            "/Info": {"protocolVersion": 1.0, "models": ["forward"]},
            "/ModelInfo": {"support": {"Evaluate": True}},
            "/InputSizes": {"inputSizes": [3]},
            "/OutputSizes": {"outputSizes": [1]},
            "/Evaluate": {"output": [[mu * z1]]},
        }[self.path]
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    do_GET = do_POST = answer

    def log_message(self, *arguments):
        pass


def test_an_outside_solver():
    class Server(ThreadingHTTPServer):
        request_queue_size = 64

    with Server(("127.0.0.1", 0), Solver) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        Path("case.toml").write_text(
            "[method]\nrtol = 0.1\nreference_size = 64\ntrial = [{ mu = 1 }]\nreplicates = 8\n"
            '[model]\noutputs = ["drag"]\nidentity = "1"\n'
            f'umbridge = {{ url = "http://127.0.0.1:{server.server_port}", name = "forward" }}\n'
            + VARIABLES
        )
        try:
            assert offline(BUILD) > 0
            assert offline(BUILD) == 0
            assert means("estimate out --at mu=4") == pytest.approx([5], rel=0.05)
        finally:
            server.shutdown()
