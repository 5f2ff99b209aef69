import gc
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

TESTS = Path(__file__).resolve().parent

# Keeps the garbage collector from going through every imported module again and again. `gc.freeze` would too, but
# the player counts the frozen objects before each run, which takes longer than playing a short one.
gc.set_threshold(20_000, 10, 1000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Give a file to one worker, so that its fixtures are made once. The reports share their pages and a browser."""
    if not hasattr(config, "workerinput"):
        return
    # The manual takes longest, and would otherwise come last and leave the other workers idle.
    items.sort(key=lambda item: item.path.name != "test_manual.py")
    for item in items:
        shared = item.path.parent if item.path.parent.name == "reports" else item.path
        item.add_marker(pytest.mark.xdist_group(shared.resolve().relative_to(TESTS).as_posix()))


def pytest_sessionfinish():
    gc.freeze()  # or pytest and Python would collect several times over as they exit


@pytest.fixture(scope="session", autouse=True)
def compile_once(request, tmp_path_factory):
    """Let one worker compile a numba function, while any other that needs it waits and then loads it from the cache."""
    if not hasattr(request.config, "workerinput"):
        yield
        return
    from filelock import FileLock
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.dispatcher import Dispatcher

    compile_now, shared = Dispatcher.compile, tmp_path_factory.getbasetemp().parent

    def compile_in_turn(self, signature):
        name = f"{self.py_func.__module__}.{self.py_func.__name__}"
        if name.partition(".")[0] not in ("bench", "hardware", "polygraph"):
            return compile_now(self, signature)
        with global_compiler_lock, FileLock(shared / f"{name}.lock", is_singleton=True):
            return compile_now(self, signature)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Dispatcher, "compile", compile_in_turn)
        yield


@pytest.fixture
def without_drawing(monkeypatch):
    """Figures are built but saved empty, since laying one out takes seconds. The tests of the reports draw each."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _figure, path, **_how: Path(path).touch())


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings beside the checkout."""
    folder = TESTS.parents[1] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not beside this checkout")
    return folder
