import subprocess
import sys

from signals import DATA

# The kernels of each precompiled module, with the types that they were compiled for.
SCRIPT = """
import sys, numba, numpy, additive
from additive.cli import first_run
from additive.jobs import ahead

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("additive.")]
    kernels = {k for m in modules for k in vars(m).values() if isinstance(k, numba.core.dispatcher.Dispatcher)}
    return {(k.__name__, str(types)) for k in kernels if k.stats.cache_path for types in k.signatures}

if sys.argv[1] == "precompile":
    for words in ["analysis", "0", "1"], ["vocoder"]:
        ahead.main(words)
else:
    song, rate = additive.read_audio(sys.argv[2])
    additive.analyze(song, rate)
    additive.resynth(song, rate, stretch=2)
    assert {first_run.ANALYSIS_MODULE, first_run.VOCODER_MODULE, first_run.VOCODER_KERNEL_MODULE} <= set(sys.modules)
print(*compiled(), sep="\\n")
"""


def kernels_of(job):
    return set(subprocess.check_output([sys.executable, "-c", SCRIPT, job, DATA / "song.flac"], text=True).splitlines())


def test_precompiling_compiles_just_what_the_jobs_go_on_to_use():
    precompiled = kernels_of("precompile")
    assert precompiled <= kernels_of("analyse")
    for slow in (
        "_follow_compiled",
        "_refine_frames",
        "_merge",
        "_subtract",
        "_find_boundaries",
        "_propagate",
    ):
        assert any(f"'{slow}'" in line for line in precompiled)
