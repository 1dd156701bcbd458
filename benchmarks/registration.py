"""Registration beside ASHLAR and multiview-stitcher: python -m benchmarks.registration

Each tool reads and registers the same tiles, imports not counted. The others are told the stage's
mean steps, and we are told nothing. They are installed into .venv-rivals on first use, and ASHLAR
needs Java. The exit status is 1 if we are less accurate than either, or miss the target speed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.harness import Run, best_of, in_child, machine, megabytes, python_with
from benchmarks.strip import FULL_ROWS, make_tiles

RIVALS = {"ashlar": "1.20.0", "multiview-stitcher": "0.1.62"}
TARGET = 10


def ours(folder):
    from srcld_dask.stitching.registration import register
    from srcld_dask.stitching.stitch_options import StitchOptions
    from srcld_dask.stitching.tiles import open_tiles

    options = StitchOptions.parse({})
    return best_of(1, lambda: register(open_tiles(folder, options), options).origins, answer=list)


def rival(name, folder, truth, patience):
    """A tool that is stopped after `patience` seconds has no answer."""
    import tifffile

    files = [str(folder / tile) for tile in truth]
    cells = [[1, *divmod(index, 3)] for index in range(len(files))]
    nominal = cells @ np.linalg.lstsq(cells, list(truth.values()))[0]
    job = {"files": files, "nominal": nominal.tolist(), "shape": tifffile.imread(files[0]).shape}
    with tempfile.TemporaryDirectory() as scratch:
        job_file, answer_file = Path(scratch, "job.json"), Path(scratch, "answer.json")
        job_file.write_text(json.dumps(job))
        script = Path(__file__).with_name("rivals.py")
        command = [python_with("rivals", RIVALS), script, name, job_file, answer_file]
        try:
            subprocess.run(command, check=True, timeout=patience)
        except subprocess.TimeoutExpired:
            return Run(patience, float("nan"), np.full((len(files), 2), np.nan))
        answer = json.loads(answer_file.read_text())
    return Run(answer["seconds"], megabytes(answer["peak"]), answer["origins"])


def compare(rows=FULL_ROWS, rivals=tuple(RIVALS), patience=None):
    """Each tool's `Run`, ours first. The answer is its tiles' errors in pixels."""
    folder, truth = in_child(make_tiles, None, rows)
    for tile in truth:
        (folder / tile).read_bytes()  # So that no tool is the one to wait for the disk.
    runs = {"srcld": in_child(ours, folder)} | {
        n: rival(n, folder, truth, patience) for n in rivals
    }
    for name, run in runs.items():
        misses = np.subtract(run.answer, list(truth.values()))
        runs[name] = replace(run, answer=np.linalg.norm(misses - np.median(misses, axis=0), axis=1))
    return runs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=FULL_ROWS, help="rows of three tiles")
    parser.add_argument("--only", choices=RIVALS, help="run one of the other tools, not both")
    parser.add_argument("--patience", type=float, help="seconds after which to stop another tool")
    arguments = parser.parse_args()
    runs = compare(
        arguments.rows, [arguments.only] if arguments.only else RIVALS, arguments.patience
    )
    own, *others = runs.values()
    print(f"{3 * arguments.rows} tiles of 1024×1400 on {machine()}")
    print(f"{'':28}{'seconds':>9}{'× ours':>8}{'peak MB':>9}{'mean error':>12}{'largest, px':>13}")
    for name, run in runs.items():
        print(
            f"{name + ' ' + RIVALS.get(name, ''):28}{run.seconds:9.2f}"
            f"{run.seconds / own.seconds:8.1f}{run.peak_mb:9.0f}"
            f"{run.answer.mean():12.2f}{run.answer.max():13.2f}"
        )
    finished = [other for other in others if not np.isnan(other.answer).any()]
    if len(finished) < len(others):
        print("A tool with no error figures was stopped, so its time is a lower bound.")
    accurate = bool(finished) and all(own.answer.max() <= other.answer.max() for other in finished)
    fast = all(other.seconds >= TARGET * own.seconds for other in others)
    print(
        f"As accurate: {'yes' if accurate else 'NO'}. {TARGET}× faster: {'yes' if fast else 'NO'}."
    )
    return int(not (accurate and fast))


if __name__ == "__main__":
    sys.exit(main())
