import gc
import os

import pytest
from hypothesis import HealthCheck, settings


def pytest_addoption(parser):
    parser.addoption(
        "--thorough",
        action="store_true",
        help="run every shared case on every path, and many more random examples",
    )


def pytest_configure(config):
    settings.register_profile(
        "project",
        max_examples=5000 if config.getoption("--thorough") else 200,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("project")


def pytest_collection_finish():
    """As in the command. To search the automata for garbage would take a fifth of the time."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def thorough(request):
    return request.config.getoption("--thorough")


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Works in an empty folder, and puts files into it."""
    monkeypatch.chdir(tmp_path)

    def write(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return write


@pytest.fixture(autouse=True, scope="session")
def empty_cache(tmp_path_factory):
    """No test sees the user's RFCs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("ABNF_LARK_RFCS", raising=False)
        # Without bytecode, each run of the command would compile the package again.
        if os.environ.get("PYTHONDONTWRITEBYTECODE"):
            patch.delenv("PYTHONDONTWRITEBYTECODE")
            patch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.mktemp("bytecode")))
        yield
