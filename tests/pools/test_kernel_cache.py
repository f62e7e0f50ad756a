"""A damaged cache of compiled code is rebuilt. One small kernel stands for all, which take minutes."""

import importlib.util
import sys

import pytest

SOURCE = """
from immle._compile import kernel

@kernel
def triple(x):
    return 3 * x
"""
DAMAGE = {
    "emptied": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "short of a byte": lambda content: content[:-5],
    "zeroed in part": lambda content: (
        content[:60] + bytes(len(content) // 2) + content[60:][len(content) // 2 :]
    ),
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Load and call the kernel as a new process would, and return whether it came from the cache."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (source := tmp_path / "small.py").write_text(SOURCE)

    def start():
        spec = importlib.util.spec_from_file_location("small", source)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "small", module)
        spec.loader.exec_module(module)
        assert module.triple(14) == 42
        return bool(module.triple.stats.cache_hits)

    return start


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_then_kept(start, tmp_path, suffix, damage):
    assert [start(), start()] == [False, True]
    (file,) = tmp_path.glob(f"cache/**/*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [start(), start()] == [False, True]


def test_a_cache_that_cannot_be_written_costs_only_time(start, tmp_path, caplog):
    start()
    (file,) = tmp_path.glob("cache/**/*.nbc")
    file.unlink()
    file.mkdir()
    assert not start()
    assert "cannot keep compiled code" in caplog.text
