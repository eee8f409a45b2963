import os
import pkgutil
import shutil
import subprocess
import sys
from importlib import import_module

import numba
import numpy as np
import pytest
from signals import ROOT, noise, snr, voice

import additive
from additive.runtime import maths, numba_shortcuts

KERNEL = """
from .runtime.jit import kernel
from .step import step

@kernel
def answer():
    return step()
"""
STEP = "from .runtime.jit import inlined\n\n@inlined\ndef step():\n    return {}\n"


def copy_runtime(folder):
    """Make a package that holds only the code that compiles kernels."""
    (folder / "package/runtime").mkdir(parents=True)
    for name in ("jit", "interpreting", "kernel_cache", "numba_shortcuts"):
        shutil.copy(ROOT / f"additive/runtime/{name}.py", folder / "package/runtime")


def test_an_upgrade_that_leaves_a_kernels_own_file_alone_still_compiles_it(tmp_path):
    def run():
        code = "from package.kernel import answer; print(answer(), len(answer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).split()

    copy_runtime(tmp_path)
    (tmp_path / "package/kernel.py").write_text(KERNEL)
    (tmp_path / "package/step.py").write_text(STEP.format(1))
    assert [run(), run()] == [["1", "0"], ["1", "1"]]
    (tmp_path / "package/step.py").write_text(STEP.format(2))
    assert run() == ["2", "0"]


def test_an_upgrade_that_moves_a_kernels_types_still_runs(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    copy_runtime(tmp_path)
    (tmp_path / "package/kernel.py").write_text("from .runtime.jit import kernel\nfirst = kernel(lambda pair: pair.a)")
    for home in ("old", "new"):
        path = tmp_path / f"{home}.py"
        path.write_text("from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: int\n    b: int")
        code = f"from package.kernel import first; from {home} import Pair; print(first(Pair(1, 2)))"
        assert subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True) == "1\n"
        assert list(tmp_path.rglob("*.nbi"))
        path.unlink()


@pytest.mark.parametrize(
    "change",
    [
        "from numba.core.cpu import CPUTargetOptions as O; del O.__base__._nrt",
        "from numba.core.caching import Cache; Cache.__init__ = lambda self, function: None",
        "numba.types = None",
    ],
    ids=["option", "cache", "literals"],
)
def test_kernels_run_on_a_numba_whose_private_parts_differ(tmp_path, change):
    copy_runtime(tmp_path)
    (tmp_path / "package/kernel.py").write_text(KERNEL)
    (tmp_path / "package/step.py").write_text(STEP.format(7))
    code = f"import numba; {change}; from package.kernel import answer; print(answer())"
    assert subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True) == "7\n"


def test_a_kernel_that_another_process_is_compiling_is_waited_for(tmp_path):
    copy_runtime(tmp_path)
    (tmp_path / "package/kernel.py").write_text(KERNEL)
    (tmp_path / "package/step.py").write_text(STEP.format(7))
    start = "import subprocess, sys; from package.kernel import answer"
    other = f"subprocess.Popen([sys.executable, '-B', '-c', '{start}; answer()'])"
    hook = f"from package.runtime import kernel_cache as c; c.BEFORE_LOAD_HOOKS['package.kernel'] = {other}.wait"
    code = f"{start}; {hook}; print(answer(), len(answer.stats.cache_hits))"
    assert subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True) == "7 1\n"


def test_a_second_process_loads_every_kernel_from_the_cache():
    code = """
import numba.core.event, additive
with numba.core.event.install_recorder("numba:compile") as compiled:
    additive.analyze(*additive.read_audio("data/flute.flac")).synthesize()
print(len(compiled.buffer))
"""
    counts = [subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) for _ in range(2)]
    assert counts[1] == "0\n"


def test_python_can_call_an_inlined_function():
    assert maths.wrap(7.0) == pytest.approx(7 - 2 * np.pi)
    assert maths.angle(real=0.0, imaginary=1.0) == pytest.approx(np.pi / 2)
    with pytest.raises(numba.TypingError):
        maths.wrap("seven")


def test_no_compiled_function_lacks_a_way_in_from_python():
    modules = [import_module(each.name) for each in pkgutil.walk_packages(additive.__path__, "additive.")]
    compiled = {each for module in modules for each in vars(module).values() if numba.extending.is_jitted(each)}
    inlined = [each for each in compiled if each.targetoptions.get("no_cpython_wrapper")]
    assert maths.wrap in inlined
    assert {type(each) for each in inlined} == {type(maths.wrap)}


def test_todays_numba_takes_every_shortcut():
    shortcuts = {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    assert numba_shortcuts.known_options(**shortcuts, unheard_of=True) == shortcuts


@pytest.mark.parametrize("job", ["resynth(audio, 8000)", "resynth(audio, 8000, stretch=1.3)"])
def test_without_the_compiler_the_sound_is_the_same(tmp_path, job):
    audio = np.pad(voice(seconds=0.15, rate=8000, harmonics=3) + 1e-4 * noise(1200), (400, 0))
    np.save(tmp_path / "in.npy", audio)
    code = f"import additive, numpy; audio = numpy.load('in.npy'); numpy.save('out.npy', additive.{job})"
    uncompiled = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code], cwd=tmp_path, env=uncompiled, check=True
    )
    assert snr(eval(job, {"audio": audio, "resynth": additive.resynth}), np.load(tmp_path / "out.npy")) > 60
