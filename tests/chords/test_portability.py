import os
import subprocess
import sys
from pathlib import Path

SCRIPT = """
import numpy as np
import srcld_dask as sd
from srcld_dask.chords.run_lengths import find_runs
from srcld_dask.chords.pixel_classes import Sorting
from tests.oracle import scan

image = np.random.default_rng(0).integers(0, 2, (5, 300), np.uint8)
sorting = Sorting.of(image, np.array([1]), nodata=np.array([9]), others=np.array([0]))
runs = find_runs(sorting, 300)
expected = [chord.length for line in scan(image, bool) for chord in line if not chord.cut]
assert runs.inner.lengths.tolist() == expected

found = sd.measure(image, direction=30).n_chords.values.tolist()
assert found == [sum(not chord.cut for chord in line) for line in scan(image, bool, angle=30)]
"""


def test_the_kernel_needs_no_extension_of_the_instruction_set():
    baseline = os.environ | {"NUMBA_CPU_NAME": "generic"}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", SCRIPT], env=baseline, cwd=root, check=True)
