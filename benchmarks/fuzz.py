"""Feed mutated files to every parser. Nothing but SrcldError may come out, within a cap.

    python -m benchmarks.fuzz [--mutations 2000] [--seed 1] [FORM ...]

The seeds and the mutations are those of the quick slice in tests/io/readers/test_fuzz.py. A mutant
that fails is kept in build/fuzz, and the exit status is then 1. It needs Linux or macOS.
"""

import argparse
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

from tests.io.readers.fuzzing import SEEDS, mutations, use

MOST_SECONDS = 2
# A picture may claim as much as is ever decoded whole, and be held twice while it is.
MOST_BYTES = 700e6
KEPT = Path("build/fuzz")


def peak_bytes() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def fault_of(form: str, folder: Path, mutant: bytes) -> tuple[str | None, bool]:
    """What went wrong, if anything, and whether the file was read."""
    held, start = peak_bytes(), time.process_time()
    try:
        was_read = use(form, folder, mutant)
    except Exception as error:
        return repr(error)[:200], False
    seconds, peak = time.process_time() - start, peak_bytes() - held
    within_caps = seconds < MOST_SECONDS and peak < MOST_BYTES
    return None if within_caps else f"{seconds:.1f} s and {peak / 1e6:.0f} MB", was_read


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("forms", nargs="*", default=list(SEEDS), metavar="FORM")
    parser.add_argument("--mutations", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    faults = 0
    for form in arguments.forms:
        with tempfile.TemporaryDirectory() as folder:
            use(form, Path(folder), SEEDS[form])  # Imports are not held against the caps.
            read = 0
            mutants = mutations(SEEDS[form], arguments.mutations, arguments.seed)
            for number, mutant in enumerate(mutants):
                fault, was_read = fault_of(form, Path(folder), mutant)
                read += was_read
                if fault:
                    faults += 1
                    KEPT.mkdir(parents=True, exist_ok=True)
                    (KEPT / f"{form} {number}").write_bytes(mutant)
                    print(f"  {form} {number}: {fault}")
        print(f"{form}: {read} of {arguments.mutations} mutants read", flush=True)
    print(f"{faults} faults")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
