"""Run twice at once by test_processes.py. One pair meets every fault, as starting takes long."""

import functools
import signal
import sys

import jax
import numpy as np

from cmjax.front import cli
from cmjax.training.loop import Stopping
from cmjax.workflow import training

folder, data, *options = sys.argv[1:]
index = int(options[-1])
jax.distributed.initialize = functools.cache(jax.distributed.initialize)
training.CHECKPOINT_SECONDS = 0
rate = Stopping.rate


def train(data, out, *more):
    return cli.main(["train", data, "--out", f"{folder}/run-{out}", *options, *more])


def signal_second_host_after_one_epoch(number):
    def signalling(stopping, history):
        if index == 1 and history[-1].epoch == 1:
            signal.raise_signal(number)
        return rate(stopping, history)

    Stopping.rate = signalling


np.save(f"{folder}/rows-{index}.npy", np.roll(np.load(data), index, axis=0))
assert train(f"{folder}/rows-{index}.npy", "unequal") == 1
assert train(f"{folder}/absent.npy" if index else data, "absent") == 1
options, usual = [o.replace("points=8", f"points={8 << index}") for o in options], options
assert train(data, "unequal") == 1
options = usual

signal_second_host_after_one_epoch(signal.SIGTERM)
assert train(data, index) == 130
Stopping.rate = rate
assert train(data, index, "--resume") == 1  # The second host has no folder of its own.
assert train(data, 0, "--resume") == 0

signal_second_host_after_one_epoch(signal.SIGKILL)
sys.exit(train(data, "killed"))
