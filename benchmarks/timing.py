"""Interleaved timing, and tables in Markdown."""

import gc
from time import perf_counter_ns

import numpy as np


def interleaved(contenders, inputs, rounds):
    """Time every call of each function on each input, taking turns by round. Returns µs."""
    samples = {name: [] for name in contenders}
    gc.collect()
    for round_number in range(rounds + 1):
        for name, function in contenders.items():
            times = []
            for value in inputs:
                start = perf_counter_ns()
                function(value)
                times.append(perf_counter_ns() - start)
            if round_number:  # The first round warms up.
                samples[name] += times
    return {name: np.array(times) / 1000 for name, times in samples.items()}


def print_table(header, rows):
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
