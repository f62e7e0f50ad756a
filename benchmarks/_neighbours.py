"""The parts of the soak in which streams ask for too much, or something breaks. Each process has 6 GB."""

import json
import math
import os
import random
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import msgpack
import numpy as np
import psutil

from benchmarks._traffic import check, estimates, sending, subscription
from tests.support.corners import CASCADE, MANY_CHANNELS, WIDE, WIDE_PLANAR, corner, cost_of, samples_for
from tests.support.namespace import isolated
from tests.support.service import Service, wait_until
from tests.support.wire import PAPER_RX, PAPER_TX, Wire, cpi_frames, paper_cubes

CAP_MB = 6 * 1024
CAPPED = ("prlimit", f"--as={CAP_MB << 20}")
RIDGE = 12  # lines of clutter in every cell, which make a scene full
TIMEOUT_S = 10


class MemoryWatch(threading.Thread):
    """Notes the most memory that a service's processes have had together."""

    def __init__(self, service):
        super().__init__(daemon=True)
        self._hub, self._most_mb = psutil.Process(service.process.pid), 0.0
        self.start()

    def run(self):
        while self._hub.is_running():
            try:
                total = sum(each.memory_info().rss for each in (self._hub, *self._hub.children()))
            except psutil.NoSuchProcess:
                continue
            self._most_mb = max(self._most_mb, total / 2**20)
            time.sleep(0.25)

    def checks(self, service):
        restarts = service.metric("immle_worker_restarts_total")
        return [
            check(self._most_mb < CAP_MB, f"all processes together had at most {self._most_mb:,.0f} MB"),
            check(restarts == 0, f"{restarts:.0f} workers were lost"),
        ]


def _header(name, seq, fields):
    return cpi_frames(name, seq, np.zeros(1, "<c8"), **fields)[0]


def _beside_a_light_stream(service, seconds, send_others):
    """Check a stream of 50 CPIs a second, while `send_others(wire)` runs."""
    cubes, count = paper_cubes(1000), 50 * seconds
    with (
        Wire(service) as wire,
        subscription(service, cubes[0]) as sub,
        sending(service, ["light"], cubes, count, rate=50),
    ):
        wire.sub.unsubscribe(b"")
        sub.subscribe(b"estimate/light/")
        sub.unsubscribe(b"estimate/")
        others = threading.Thread(target=send_others, args=(wire,))
        others.start()
        waits_s = [waited_s for _, waited_s in estimates(sub, quiet_s=10)]
        others.join()
    text = f"the light stream got {len(waits_s):,} of {count:,}, and waited at most {max(waits_s):.2f} s"
    return check(len(waits_s) == count and max(waits_s) < 1, text)


def neighbours(seconds=60):
    """A light stream on two workers, beside the dearest CPIs that pass, and one that does not."""
    passing = [(cost, fields) for fields in map(corner, range(200)) if (cost := cost_of(fields))]
    small = [pair for pair in passing if math.prod(pair[1]["shape"]) < 1e5]
    dear = {
        "work": max(passing, key=lambda pair: pair[0].work_s)[1],
        "memory": max(passing, key=lambda pair: pair[0].memory_bytes)[1],
        "state": max(passing, key=lambda pair: pair[0].state_bytes)[1],
        "small": max(small, key=lambda pair: pair[0].work_s)[1],
        "full": {"shape": [32, 3, 4], "tx": PAPER_TX, "rx": PAPER_RX},  # only its scene is dear
        "wide": WIDE,
        "refused": WIDE_PLANAR,
    }
    samples = {name: samples_for(fields, lines=RIDGE).tobytes() for name, fields in dear.items()}

    def send_dear(wire):
        for seq in range(seconds // 2):
            for name, fields in dear.items():  # a copy would hold up the thread that times the light stream
                wire.push.send_multipart([_header(name, seq, fields), samples[name]], copy=False)
            time.sleep(2)

    with Service("--workers", 2, prefix=CAPPED) as service:
        watch = MemoryWatch(service)
        light = _beside_a_light_stream(service, seconds, send_dear)
        wait_until(lambda: not service.metric("immle_cpis_pending"), 600)
        answered = {name: int(service.metric("immle_cpis_estimated_total", stream=name)) for name in dear}
        return [light, check(any(answered.values()), f"the others got {answered}"), *watch.checks(service)]


def _fate(wire, name):
    """Return a stream's next estimate or error."""
    while True:
        topic, payload = wire.sub.recv_multipart()
        if topic.decode() in (f"estimate/{name}/", f"error/{name}/"):
            return msgpack.unpackb(payload)


def corners(count=200):
    """Seeded headers at the corners of the limits, a quarter of them with full scenes, and the cascade."""
    refusals_s, answers, failures = [], [], []
    with Service("--stream-idle-s", 1, prefix=CAPPED) as service, Wire(service) as wire:
        watch = MemoryWatch(service)
        for seed, fields in enumerate([*map(corner, range(count)), CASCADE]):
            name, lines, started_s = f"s{seed}", RIDGE * (seed % 8 in (2, 3)), time.perf_counter()
            wire.push.send_multipart([_header(name, 0, fields), b""])  # the limits are told before the size
            if _fate(wire, name)["code"] == "over_limit" and fields is not CASCADE:
                refusals_s.append(time.perf_counter() - started_s)
                continue
            cube = samples_for(fields, seed, lines)
            wait_until(lambda: service.metric("immle_state_bytes") < 2**28)
            started_s = time.perf_counter()
            wire.send(name, 0, cube, **fields)
            fate, spent_s = _fate(wire, name), time.perf_counter() - started_s
            if "code" in fate and fate["code"] != "unusable":
                failures.append(f"{name} {fields['shape']}: {fate['message']}")
                print(f"     {failures[-1]}", flush=True)
                continue
            work_s = cost_of(fields).work_s
            allowed_s = TIMEOUT_S * (1 + cube.nbytes / 1e7 + work_s / 5)
            answers.append(
                (spent_s / allowed_s, spent_s / work_s if work_s > 0.5 and not lines else math.nan)
            )
            print(
                f"     {name} {fields['shape']}, {lines} lines: {spent_s:.1f} s; predicted {work_s:.1f}",
                flush=True,
            )
        shares, ratios = np.transpose(answers)
        low, middle, high = np.nanpercentile(ratios, (0, 50, 100))
        print(
            f"     in noise, the time was {low:.2f} to {high:.2f} times the prediction; median {middle:.2f}"
        )
        return [
            check(
                max(refusals_s) < 0.05,
                f"{len(refusals_s)} refused, in at most {1e3 * max(refusals_s):.0f} ms",
            ),
            check(max(shares) < 1, f"{len(shares)} answered, in at most {max(shares):.0%} of the time-out"),
            check(
                not failures, f"{len(failures)} had neither fate{''.join(f'; {each}' for each in failures)}"
            ),
            *watch.checks(service),
        ]


def crowd(count=1024):
    """Streams of 512 channels in coloured clutter, with their state saved, beside a light one."""
    cube = samples_for(MANY_CHANNELS, lines=2)

    def send_all(wire):
        for number in range(count):
            wire.send(f"s{number}", 0, cube, **MANY_CHANNELS)

    with (
        tempfile.TemporaryDirectory() as folder,
        Service("--workers", 2, "--max-age-s", 3600, "--state-dir", folder, prefix=CAPPED) as service,
    ):
        watch = MemoryWatch(service)
        light = _beside_a_light_stream(service, 30, send_all)
        wait_until(lambda: not service.metric("immle_cpis_pending"), 3600)
        refused = int(service.metric("immle_cpis_refused_total", reason="over_limit"))
        with Wire(service) as wire:
            warm = sum(wire.ask(f"s{k}", 1, cube, **MANY_CHANNELS)["warm"] for k in range(count - refused))
        disk_mb = sum(file.stat().st_size for file in Path(folder).glob("*.state")) / 2**20
        return [
            light,
            check(
                0 < warm == count - refused < count, f"{refused:,} streams were refused, and {warm} went on"
            ),
            check(disk_mb < 1024, f"their state takes {disk_mb:,.0f} MB on disk"),
            *watch.checks(service),
        ]


def outage(seconds=75):
    """The network goes for longer than the minute after which the service and the sources give a peer up."""
    command = isolated(*CAPPED, sys.executable, "-m", "tests.support.outage", str(seconds), "60")
    return [
        check(after_s is not None, f"{name} carried on, {after_s} s after the network came back")
        for name, after_s in json.loads(subprocess.check_output(command)).items()
    ]


def cache(count=6):
    """Start from a copy of the compiled code in which one file is emptied or cut: two large, then any."""
    with tempfile.TemporaryDirectory() as folder:
        whole, damaged = Path(folder, "whole"), Path(folder, "damaged")
        with Service(env={"NUMBA_CACHE_DIR": str(whole)}):
            files = sorted(file.relative_to(whole) for file in whole.rglob("*.nb[ic]"))
        largest = max(files, key=lambda file: (whole / file).stat().st_size)
        its_index, results = largest.with_suffix("").with_suffix(".nbi"), []
        for number, name in enumerate([its_index, largest, *random.Random(0).sample(files, count - 2)]):
            file = shutil.copytree(whole, damaged, dirs_exist_ok=True) / name
            os.truncate(file, size := file.stat().st_size // 2 * (number % 2))
            started_s, environment = time.perf_counter(), {"NUMBA_CACHE_DIR": str(damaged)}
            with Service("--workers", 2, env=environment, prefix=CAPPED) as service, Wire(service) as wire:
                text = (
                    f"{name.name} of {size:,} bytes: an answer after {time.perf_counter() - started_s:.0f} s"
                )
                answered = wire.ask("radar", 0)["targets"]
                results.append(check(answered and not service.metric("immle_worker_restarts_total"), text))
    return results
