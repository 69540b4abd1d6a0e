"""An outside solver as a model, over UM-Bridge's HTTP protocol 1.0."""

import json
import re
import threading
import time
import uuid
import weakref
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.common.errors import ComputationError, InputError, UnavailableError, suggest
from heatrb.common.ledger import count_solves
from heatrb.common.schema import Count, NonNegativeInt, Positive, Schema, checked
from heatrb.model.function import declare
from heatrb.model.inputs import Correlation, Law
from heatrb.model.parameters import Point, Ranges
from heatrb.model.protocol import as_samples, describe_sample
from heatrb.model.traits import DeclaredModel, Traits

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0  # seconds before a retry; the pause doubles
_TRANSIENT = (408, 429, 500, 502, 503, 504)  # HTTP statuses after which a retry may succeed


class UMBridgeModel(DeclaredModel):
    """A solver in another program as a model, reached over UM-Bridge's HTTP protocol 1.0.

    For each sample the server is sent the parameters and then the random inputs, in declared
    order, split over its input vectors. Its output vectors, joined, are the outputs. The server
    must already run, because its protocol and sizes are checked here. Install
    ``heatrb[umbridge]`` to use this class.

    Parameters
    ----------
    url : str
        The address of the server, such as "http://localhost:4242".
    name : str
        The name of the model on that server.
    parameters : dict, optional
        The range of each design parameter, as ``(low, high)`` or ``(low, high, "log")``.
    random : dict, optional
        The law of each random input, as a frozen `scipy.stats` distribution.
    correlation : dict, optional
        Correlations between random inputs, such as ``{("a", "b"): 0.7}``. See `RandomInputs`.
    outputs : sequence of str, optional
        A name for each number returned. The default is "f", or "f1", "f2", ... for several.
    config : dict, optional
        Options for the solver, which are sent as JSON with every request for sizes or values.
    timeout : float, default 600
        The seconds to wait for an answer, including the time in the server's queue.
    retries : int, default 2
        The further attempts after a failure that may pass, such as a time-out, a lost connection
        or a busy server.
    concurrency : int, default 4
        The most requests in flight from one process. Match it to what the server solves at once.
    identity : str, optional
        Any text that you change whenever the solver's values change. Without it, solves are
        neither stored nor reused. `name` and `config` are added to it. `url` is not, so the
        server may move.

    Raises
    ------
    InputError
        If an argument is wrong, the server cannot be reached or lacks the model, or its sizes do
        not match the declared inputs and outputs. A request that fails later, in `evaluate`,
        raises a `ComputationError` that names the sample.
    """

    threaded = True

    def __init__(
        self,
        url: str,
        name: str,
        parameters: Ranges | None = None,
        random: Mapping[str, Law] | None = None,
        *,
        correlation: Correlation | None = None,
        outputs: Sequence[str] | None = None,
        config: Mapping[str, Any] | None = None,
        timeout: float = 600.0,
        retries: int = 2,
        concurrency: int = 4,
        identity: str | None = None,
    ) -> None:
        self.parameters, self.random = declare(parameters, random, correlation)
        limits = {"timeout": timeout, "retries": retries, "concurrency": concurrency}
        self._server = _Server(url, checked(_Limits, limits))
        self._request = {"name": name, "config": _as_json(config or {})}
        try:
            self._input_sizes, self._output_sizes = self._introduce(name)
        except _Failure as error:
            raise InputError(f"{error}. Check the address, and that the server runs.") from None
        self._check_inputs()
        self.outputs = _output_names(outputs, sum(self._output_sizes))
        self.batch_size = 8 * self._server.limits.concurrency
        if identity is not None:
            names = [*self.parameters], [*self.random], self.outputs
            self.identity = digest(identity, self._request, names)

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        point, samples = self.parameters.point(mu), as_samples(self, z)
        stopped, sent = threading.Event(), list[Floats]()

        def one(sample: Floats) -> Floats | None:
            if stopped.is_set():
                return None
            sent.append(sample)
            try:
                return self._evaluate(point, sample)
            except _Failure as error:
                stopped.set()
                where = describe_sample(self, point, sample)
                kind = UnavailableError if error.is_lost else ComputationError
                raise kind(f"the model failed at {where}: {error}.") from None

        try:
            futures = [self._server.pool.submit(one, sample) for sample in samples]
            rows = [future.result() for future in futures]
        finally:
            stopped.set()  # after an interrupt, send no more
            count_solves(len(sent))
        return np.array(rows, dtype=float).reshape(len(samples), len(self.outputs))

    def _traits(self) -> Traits:
        return Traits(concurrency=self._server.limits.concurrency)  # for batches of one sample

    def _evaluate(self, mu: Point, z: Floats) -> Floats:
        vectors = np.split(np.r_[list(mu.values()), z], np.cumsum(self._input_sizes)[:-1])
        request = {**self._request, "input": [vector.tolist() for vector in vectors]}
        output: Any = self._server.ask("Evaluate", request).get("output")
        try:
            if [np.shape(vector) for vector in output] == [(n,) for n in self._output_sizes]:
                return np.array([value for vector in output for value in vector], dtype=float)
        except (TypeError, ValueError):
            pass
        raise _Failure(
            f"the server returned {output!r:.80}, not lists of numbers of the sizes "
            f"{self._output_sizes} that it declared. Mend the server's model"
        )

    def _introduce(self, name: str) -> tuple[list[int], list[int]]:
        """Check what the server offers. Returns the sizes of the input and output vectors."""
        server = self._server
        info = server.ask("Info")
        version, models = info.get("protocolVersion"), info.get("models")
        if str(version) not in ("1", "1.0"):
            raise InputError(
                f"{server.shown} speaks UM-Bridge protocol {version!r:.40}. Use a server of 1.0."
            )
        offered = [str(model) for model in models] if isinstance(models, list) else []
        if name not in offered:
            raise InputError(f"{server.shown} has no model '{name}'. {suggest(str(name), offered)}")
        support = server.ask("ModelInfo", {"name": name}).get("support")
        if not (isinstance(support, dict) and support.get("Evaluate")):
            raise InputError(f"the model '{name}' does not support Evaluate. Enable it there.")
        return self._sizes("InputSizes", "inputSizes"), self._sizes("OutputSizes", "outputSizes")

    def _sizes(self, endpoint: str, key: str) -> list[int]:
        sizes = self._server.ask(endpoint, self._request).get(key)
        if isinstance(sizes, list) and all(isinstance(n, int | float) and n >= 0 for n in sizes):
            return [int(size) for size in sizes]
        raise _Failure(f"{self._server.shown}/{endpoint} gave {sizes!r:.60}, not a list of sizes")

    def _check_inputs(self) -> None:
        count = len(self.parameters) + self.random.size
        if sum(self._input_sizes) != count:
            raise InputError(
                f"the server's model takes {sum(self._input_sizes)} numbers, in vectors of sizes "
                f"{self._input_sizes}, but {[*self.parameters, *self.random]} make {count}. "
                "Declare a parameter or random input for each, or set the sizes through config."
            )


def _output_names(given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if count == 0:
        raise InputError("the server's model has no outputs. Check its config.")
    if given is None:
        return ("f",) if count == 1 else tuple(f"f{k + 1}" for k in range(count))
    names = (given,) if isinstance(given, str) else tuple(given)
    if not len(names) == len(set(names)) == count:
        raise InputError(
            f"the server's model returns {count} numbers, but the outputs are {list(names)}. "
            "Give each a name of its own."
        )
    return names


def _as_json(config: Mapping[str, Any]) -> Any:
    try:
        return json.loads(json.dumps(dict(config), sort_keys=True, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(f"config: {error}. Use text, finite numbers, lists and tables.") from None


class _Limits(Schema):
    timeout: Positive
    retries: NonNegativeInt
    concurrency: Count


class _Failure(Exception):
    """A failed request. A `transient` one is worth a retry."""

    def __init__(self, message: str, *, transient: bool = False, is_lost: bool = False) -> None:
        super().__init__(message)
        self.transient, self.is_lost = transient, is_lost  # a lost server is no failed sample


# Copies of a model in one process, such as a worker's, share their pool and so its limit.
_pools: weakref.WeakValueDictionary[str, ThreadPoolExecutor] = weakref.WeakValueDictionary()
_pools_lock = threading.Lock()


class _Server:
    """A connection to a server: requests with a time-out and retries, and their threads."""

    def __init__(self, url: str, limits: _Limits, key: str | None = None) -> None:
        self._url, self.limits, self._key = _checked_url(url), limits, key or uuid.uuid4().hex
        self.shown = re.sub(r"//[^/]*@", "//", self._url)  # without a password
        self._requests, self._local = _import_requests(), threading.local()
        with _pools_lock:
            self.pool = _pools.setdefault(self._key, ThreadPoolExecutor(limits.concurrency))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Server, (self._url, self.limits, self._key)

    def ask(self, endpoint: str, request: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Send a request, and retry a transient failure with exponential back-off."""
        attempts, pause = 1, _FIRST_PAUSE
        while True:
            try:
                return self._ask_once(endpoint, request)
            except _Failure as error:
                if not error.transient or attempts > self.limits.retries:
                    tried = f" ({attempts} attempts)" if attempts > 1 else ""
                    text = f"{self.shown}/{endpoint} {error}{tried}"
                    raise _Failure(text, is_lost=error.is_lost) from None
            time.sleep(pause)
            attempts, pause = attempts + 1, min(2 * pause, _LONGEST_PAUSE)

    def _ask_once(self, endpoint: str, request: Mapping[str, Any] | None) -> dict[str, Any]:
        if not hasattr(self._local, "session"):
            self._local.session = self._requests.Session()  # one is not safe across threads
        try:
            response = self._local.session.request(
                "GET" if request is None else "POST",
                f"{self._url}/{endpoint}",
                json=request,
                timeout=self.limits.timeout,
                allow_redirects=False,
            )
        except self._requests.Timeout:
            late = f"gave no answer in {self.limits.timeout:g} s; raise timeout if it needs longer"
            raise _Failure(late, transient=True) from None
        except self._requests.RequestException as error:
            raise _Failure(
                f"cannot be reached: {_root_cause(error)}", transient=True, is_lost=True
            ) from None
        return _answer(response.status_code, response.content.decode(errors="replace"))


def _answer(status: int, text: str) -> dict[str, Any]:
    """The JSON object of a response. Any other response raises a `_Failure`."""
    body = _parsed(text)
    if isinstance(body, dict) and (error := body.get("error")):
        if isinstance(error, dict):
            error = f"{error.get('type')}: {error.get('message')}"
        # The protocol's own errors, sent with 400 or 500, would only come again.
        transient = status in _TRANSIENT and status != 500
        raise _Failure(f"answered {str(error).rstrip('.'):.300}", transient=transient)
    excerpt = " ".join(text[:200].split())
    if status != 200:
        raise _Failure(
            f"answered HTTP {status}: {excerpt}",
            transient=status in _TRANSIENT,
            is_lost=status != 500,
        )
    if not isinstance(body, dict):
        raise _Failure(f"answered {excerpt!r}, which is not a JSON object")
    return body


def _parsed(text: str) -> Any:
    """The parsed JSON, or None. Python's nan and inf are accepted, as its server writes them."""
    mended = re.sub(r"(?<=[\[ ,-])(nan|inf)(?=[\],])", lambda m: json.dumps(float(m[0])), text)
    try:
        return json.loads(mended)
    except ValueError:
        return None


def _root_cause(error: BaseException) -> BaseException:
    while cause := error.__cause__ or error.__context__:
        error = cause
    return error


def _checked_url(url: str) -> str:
    try:
        parts = urlsplit(str(url))
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return str(url).rstrip("/")
    except ValueError:
        pass
    raise InputError(f"url: {url!r:.80} is no address. Write it like http://localhost:4242.")


def _import_requests() -> Any:
    try:
        import requests
    except ImportError:
        raise InputError(
            "UM-Bridge models need the requests package. Run: pip install 'heatrb[umbridge]'"
        ) from None
    return requests
