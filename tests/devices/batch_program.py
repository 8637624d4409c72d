"""Runs the same batches on several devices or processes, and prints their results as JSON."""

import fcntl
import json
import socket
import struct
import subprocess
import sys

import jax
import numpy as np

import jaxcredit as jc
from jaxcredit.cli.runtime import Cluster

COORDINATOR = "127.0.0.1:29517"


def batches(devices=None, checkpoint=None):
    """Neither batch divides evenly over 2 or 4 devices."""
    quotes = [
        jc.CDSQuotes.from_tenors(
            "2024-03-15", [1, 3, 5, 10], np.array([70, 105, 128, 150]) * scale / 1e4, 0.4, issuer=str(scale)
        )
        for scale in range(1, 8)
    ]
    fits = jc.calibrate_all(quotes, copula="fgm", devices=devices, checkpoint=checkpoint)
    model = jc.HazardModel(jc.HazardCurve.flat(0.02), jc.DiscountCurve.flat(0.03))
    axes = {"hazard_scale": np.linspace(0, 5, 37), "rate_shift": np.linspace(-0.04, 0.04, 11)}
    grid = jc.scenario_grid(model, jc.Bond.from_years([2, 9], 0.05), axes, devices=devices)
    return {"errors_bp": [fit.error_bp.tolist() for fit in fits], "prices": grid.values.tolist()}


def start_two_processes(checkpoint):
    """This runs in a new network namespace, whose only interface, loopback, starts switched off."""
    set_flags, up_and_running = 0x8914, 0x41
    with socket.socket() as handle:
        fcntl.ioctl(handle, set_flags, struct.pack("16sH22x", b"lo", up_and_running))
    command = [sys.executable, "-m", "tests.devices.batch_program", "worker", checkpoint]
    workers = [subprocess.Popen([*command, str(rank)], stdout=subprocess.PIPE, text=True) for rank in (0, 1)]
    try:
        return [json.loads(worker.communicate(timeout=400)[0].splitlines()[-1]) for worker in workers]
    finally:
        for worker in workers:
            worker.kill()


def main(mode, checkpoint=None, rank=None):
    jc.enable_float64()
    if mode == "devices":
        return [batches(jax.devices()[:count]) for count in (2, 4)]
    if mode == "processes":
        return start_two_processes(checkpoint)
    Cluster(coordinator=COORDINATOR, processes=2, process_id=int(rank)).join()
    assert (jax.process_count(), jax.device_count()) == (2, 2)
    first = batches(checkpoint=checkpoint)
    assert batches(checkpoint=checkpoint) == first
    return first


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
