"""Builds that are killed, interrupted, short of disk or damaged."""

import itertools
import json
import multiprocessing
import os
import random
import resource
import shutil
import signal
import sys
import threading
import warnings
from pathlib import Path

import pytest
from kit import chunks, cli, contents, edit, forked, offline, status_of

import heatrb
from heatrb.heat.model import HeatModel
from heatrb.project.folder import Folder

BUILD = "build heat.toml --out out"
_TRACED = ("snapshots/store.py", "snapshots/source.py", "common/files.py", "project/folder.py")


def kept(folder):
    """The files that matter: not the lock, nor what a killed run left half written."""
    return {name: data for name, data in contents(folder).items() if "/." not in f"/{name}"}


def trace_lines(on_line):
    """Call back at each line that handles the store: a clock that no load can disturb."""

    def on_event(frame, event, argument):
        on_line()
        return on_event

    sys.settrace(lambda frame, *_: on_event if frame.f_code.co_filename.endswith(_TRACED) else None)


def killer(moment):
    ticks = itertools.count()
    return lambda: next(ticks) == moment and os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.slow
def test_builds_killed_at_random_moments_resume_to_the_same_bits(heat, monkeypatch):
    case, evaluate = heatrb.load_case(heat), HeatModel.evaluate
    log = Path("batches")  # a byte for each, from any process

    def logged(self, mu, z):
        with log.open("ab") as file:
            file.write(b".")
        return evaluate(self, mu, z)

    def build(folder, on_line):
        trace_lines(on_line)
        heatrb.build(case, store=folder, workers=2)

    monkeypatch.setattr(HeatModel, "evaluate", logged)
    heatrb.build(case, store="unbroken", workers=1)
    needed, ticks = log.stat().st_size, multiprocessing.RawValue("q")
    assert status_of(forked(build, "timed", lambda: setattr(ticks, "value", ticks.value + 1))) == 0

    for moment in random.Random(0).sample(range(ticks.value), 20):
        log.unlink()
        folder = f"killed-{moment}"
        assert status_of(forked(build, folder, killer(moment))) == -signal.SIGKILL
        heatrb.build(case, store=folder, workers=1)
        assert kept(folder) == kept("unbroken")
        assert log.stat().st_size - needed <= 4  # two workers, with two batches each


@pytest.mark.slow
def test_a_kill_between_any_two_writes_leaves_no_false_basis(heat):
    cli(BUILD)
    old = heatrb.load("out").estimate({"mu": 3})
    edit(heat, "T1 =", "T2 =")
    case = heatrb.load_case(heat)
    shutil.copytree("out", "unbroken")
    heatrb.build(case, store="unbroken")

    def build(folder, tick):
        replace = Path.replace
        Path.replace = lambda *paths: (tick(), replace(*paths))
        heatrb.build(case, store=folder)

    for moment in itertools.count():
        folder = shutil.copytree("out", f"killed-{moment}")
        if status_of(forked(build, folder, killer(moment))) == 0:
            break
        if moment == 0:
            assert heatrb.load(folder).estimate({"mu": 3}) == old
        else:
            assert "unfinished" in cli(f"estimate {folder} --at mu=3", status=2).stderr
        assert offline(f"build heat.toml --out {folder}") == 0
        assert contents(folder) == contents("unbroken")
    assert moment >= 5


def test_a_full_disk_gives_a_message_and_the_build_resumes(heat):
    whole = offline("build heat.toml --out unbroken")

    def build(limit):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        assert "Free some space" in cli(BUILD, status=1).stderr

    for limit in (10, 1000, 8000):  # stops the manifest, a chunk, the basis
        assert status_of(forked(build, limit)) == 0
        cli("estimate out --at mu=3", status=2)
    assert offline(BUILD) < whole
    assert contents("out") == contents("unbroken")


@pytest.mark.parametrize(
    "spoil", [lambda b: b"", lambda b: b[:-40], lambda b: b[:130] + b"\1\2\3" + b[133:]]
)
def test_a_damaged_chunk_is_reported_and_computed_again(heat, spoil):
    cli(BUILD)
    before, chunk = contents("out"), chunks("out")[0]
    chunk.write_bytes(spoil(chunk.read_bytes()))
    result = cli(f"{BUILD} --json")
    assert f"{chunk} is damaged" in result.stderr
    assert 0 < json.loads(result.stdout)["solves"]["offline"] <= 1024
    assert contents("out") == before


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("basis.npz", "PK"),
        ("case/case.toml", "[mesh"),
        ("heatrb.json", ""),
        ("heatrb.json", "[]"),
        ("heatrb.json", '{"format": 1, "files": {"basis.npz": 3}}'),
        ("heatrb.json", '{"format": 1, "files": {}, "build": {"sources": 3}}'),
    ],
)
def test_a_damaged_file_is_reported_and_made_again(heat, name, content):
    cli(BUILD)
    before = contents("out")
    Path("out", name).write_text(content)
    assert "damaged" in cli("estimate out --at mu=3", status=2).stderr
    result = cli(f"{BUILD} --json")
    assert "damaged" in result.stderr
    assert json.loads(result.stdout)["solves"]["offline"] == 0
    aside = name.replace(".", ".changed-1.")
    after = contents("out")
    assert json.loads(after.pop("heatrb.json"))["build"]["finished"]
    del before["heatrb.json"]
    assert after == before | {aside: content.encode()}


def test_the_files_of_a_lost_manifest_stand_in_no_later_builds_way(heat):
    cli(BUILD)
    Path("out/heatrb.json").write_text("{")
    assert "heatrb.json was edited or damaged" in cli("store out --prune").stderr
    assert offline(BUILD) == 0
    assert "warning" not in cli(BUILD).stderr


def test_a_manifest_may_lack_any_key_of_its_build(heat):
    cli(BUILD)
    before, manifest = contents("out"), json.loads(Path("out/heatrb.json").read_text())
    lacking = [
        {k: v for k, v in manifest["build"].items() if k != key} for key in manifest["build"]
    ]
    for build in [*lacking, {}, None]:
        Path("out/heatrb.json").write_text(json.dumps(manifest | {"build": build}))
        cli("store out --prune")
        assert offline(BUILD) == 0
        assert Path("out/basis.npz").read_bytes() == before["basis.npz"]
        cli("estimate out --at mu=3")


def test_a_second_process_waits_and_then_solves_nothing(heat):
    case, context = heatrb.load_case(heat), multiprocessing.get_context("fork")
    holding, waiting = context.Event(), context.Event()

    def second():
        holding.wait(60)
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_: "waiting" in str(message) and waiting.set()
        assert heatrb.build(case, store="out").solves["offline"] == 0

    def first():
        evaluate, entered = HeatModel.evaluate, threading.Event()

        def held_up(*arguments):
            holding.set()
            if waiting.wait(60):
                entered.set()
            return evaluate(*arguments)

        HeatModel.evaluate = held_up
        heatrb.build(case, store="out")
        assert entered.is_set()

    assert list(map(status_of, [forked(second), forked(first)])) == [0, 0]
    assert Folder(Path("out")).build.finished
