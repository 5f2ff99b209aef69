import gc
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Keep the garbage collector from going through every imported module again and again."""
    gc.freeze()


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


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not beside this checkout")
    return folder
