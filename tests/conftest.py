import shutil
from pathlib import Path

import pytest
from hypothesis import settings
from PIL import Image

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")  # pages are compared, and midnight may pass


@pytest.fixture
def heat(tmp_path):
    """A small heat case, as heat.toml in the current folder."""
    from kit import HEAT

    (tmp_path / "heat.toml").write_text(HEAT)
    return tmp_path / "heat.toml"


@pytest.fixture
def fault(tmp_path):
    """Copies the inputs of one folder under faults/ into the current folder."""
    folders = Path(__file__).parent / "faults"
    return lambda name: shutil.copytree(folders / name, tmp_path, dirs_exist_ok=True)


@pytest.fixture
def cli():
    """Runs `heatrb` in this process, in an empty folder."""
    from typer.testing import CliRunner

    from heatrb.cli.app import app

    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(autouse=True)
def _blank_pictures(request, monkeypatch):
    """Figures are made everywhere, but painted only where that is tested, as it takes seconds."""
    is_painted = {"report", "paper", "cli"} & {
        *request.path.parts[-2:]
    } or "picture" in request.node.name
    if not is_painted:
        monkeypatch.setattr("heatrb.report.style.FigureCanvasAgg", _BlankCanvas)


class _BlankCanvas:
    def __init__(self, figure):
        pass

    def print_png(self, file, **options):
        Image.new("L", (1, 1)).save(file, "png")
