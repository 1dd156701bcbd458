"""Other ways to count the uncut horizontal chords of a mask, each written to be quick."""

import numba
import numpy as np


@numba.njit(nogil=True)
def pixel_loop(mask, bin_of, counts):
    """One step a pixel, straight into the bins."""
    for row in range(mask.shape[0]):
        run = 0
        for column in range(mask.shape[1]):
            if mask[row, column] == 1:
                run += 1
            elif run:
                if run < column:
                    counts[row, bin_of[run]] += 1
                run = 0
    return counts


@numba.njit(nogil=True)
def _chord_list(line, nodata):
    chords = []
    run, cut = 0, True
    for value in line:
        if value == 1:
            run += 1
        else:
            if run and not cut and value != nodata:
                chords.append(run)
            run, cut = 0, value == nodata
    return chords


def lists_and_histograms(bands, choose_edges, nodata=255):
    """As the paper describes: a list of chords a row, bins from them all, np.histogram a row."""
    rows = [np.array(_chord_list(line, nodata), np.int32) for band in bands for line in band]
    edges = choose_edges(np.concatenate(rows))
    return np.array([np.histogram(chords, edges)[0] for chords in rows])


def numpy_run_lengths(mask, bin_of, n_bins):
    """Differences and one bincount, a few rows at a time to stay in the cache."""
    counts = []
    for top in range(0, len(mask), 128):
        padded = np.pad(mask[top : top + 128] == 1, [(0, 0), (1, 1)])
        width = padded.shape[1] - 1
        starts, stops = np.flatnonzero(padded[:, 1:] != padded[:, :-1]).reshape(-1, 2).T
        uncut = (starts % width > 0) & (stops % width < width - 1)
        cells = starts[uncut] // width * n_bins + bin_of[(stops - starts)[uncut]]
        counts.append(np.bincount(cells, minlength=len(padded) * n_bins).reshape(-1, n_bins))
    return np.concatenate(counts)
