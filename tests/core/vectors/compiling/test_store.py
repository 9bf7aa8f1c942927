"""Where kernels are kept, and that none reaches a processor which cannot run it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core.vectors.compiling import processor, store
from shutterwise.core.vectors.compiling.processor import Processor
from shutterwise.core.vectors.compiling.store import Store, mark_prepared

X86 = processor._LEVELS_BY_FAMILY["x86_64",]
V4, V3, V2 = X86.values()
NEW = Processor("new", f"{V4.features},+gfni")


def runnable_with(features, named=None):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(processor, "LEVELS", X86)
        patch.setattr(processor, "get_host_cpu_features", lambda: features)
        patch.setattr(processor.config, "CPU_FEATURES", None)
        patch.setattr(processor.config, "CPU_NAME", named)
        return processor.runnable()[1:]


@pytest.mark.parametrize(
    ("lacking", "levels"),
    [("gfni", [V4, V3, V2]), ("avx512vl", [V3, V2]), ("fma", [V2]), ("avx", [V2]), ("movbe", [V2]), ("popcnt", [])],
)
def test_a_level_takes_every_one_of_its_instructions(lacking, levels):
    assert runnable_with(",".join(f"{'+-'[each == lacking]}{each}" for each in NEW.instructions)) == levels


def test_a_processor_that_is_named_to_numba_gets_no_other_code():
    assert runnable_with(NEW.features, named="nehalem") == []


def test_a_copied_cache_serves_only_those_who_can_run_it(tmp_path):
    Store([tmp_path / "made"], [V3]).write("kernel", b"AVX2")
    mark_prepared(tmp_path / "made", V3)
    folders = [(tmp_path / "made").rename(tmp_path / "copy")]
    old, new = Store(folders, [Processor("old", V2.features), V2]), Store(folders, [NEW, V4, V3, V2])
    assert (old.read("kernel"), new.read("kernel"), new.lanes()) == (None, b"AVX2", 8)
    new.write("other", b"AVX-512")
    assert Store(folders, [V3]).read("other") is None
    mark_prepared(folders[0], NEW)
    assert new.lanes() == 16


@given(st.binary(min_size=1), st.data())
def test_a_damaged_file_counts_as_missing(tmp_path_factory, content, data):
    kept = Store([folder := tmp_path_factory.mktemp("kernels")], [V2])
    assert kept.write("kernel", content)
    whole = (file := folder / V2.folder_name / "kernel").read_bytes()
    assert kept.read("kernel") == content
    at = data.draw(st.integers(0, len(whole) - 1))
    file.write_bytes(whole[:at] + data.draw(st.sampled_from([b"", bytes(len(whole) - at), b"x" + whole[at + 1 :]])))
    assert kept.read("kernel") in (None, content)
    file.write_bytes(whole[:at])
    assert kept.read("kernel") is None


def test_what_no_folder_takes_goes_to_the_next_or_stays_in_memory(tmp_path):
    (blocked := tmp_path / "a file").touch()
    assert Store([blocked, tmp_path], [V2]).write("kernel", b"code")
    assert Store([tmp_path], [V2]).read("kernel") == b"code"
    nowhere = Store([blocked], [V2])
    assert (nowhere.write("kernel", b"code"), nowhere.read("kernel"), nowhere.lanes()) == (False, b"code", 8)


def test_the_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("SHUTTERWISE_HOME", str(tmp_path))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    assert store.cache_folders()[1] == tmp_path / "kernels"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    assert store.cache_folders() == [tmp_path / "chosen"]
