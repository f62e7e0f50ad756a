"""More CPIs than the workers can take. A planted delay makes that so on any machine."""

import signal

import zmq

from tests.support.faults.sitecustomize import SLOW
from tests.support.service import Service, wait_until
from tests.support.wire import Wire, cpi_frames, paper_cubes


def test_a_full_queue_drops_the_floods_oldest_and_spares_a_light_stream(faults):
    with Service("--queue-mb", 0.1, "--max-age-s", 600, env=faults) as service, Wire(service) as wire:
        for seq in range(1500):
            wire.send("flood", seq, time_ns=SLOW)
            if seq % 100 == 0:
                wire.send("light", seq // 100)
        assert service.metric("immle_queue_bytes") < 0.11 * 2**20
        flood = service.accounts(1500, stream="flood")
        assert flood["dropped"] == service.metric("immle_cpis_dropped_total", reason="queue_full") > 0
        assert service.accounts(15, stream="light")["estimated"] == 15
        answered = [each["seq"] for each in wire.take_many("estimate", "flood", int(flood["estimated"]))]
        lost = [each["seq"] for each in wire.take_many("error", "flood", int(flood["dropped"]))]
        assert answered == sorted(answered) and answered[-10:] == list(range(1490, 1500))
        assert sorted(answered + lost) == list(range(1500))


def test_cpis_that_wait_too_long_are_dropped_but_not_while_the_service_starts(faults):
    service = Service("--max-age-s", 0.5, env=faults)
    with Wire(service) as wire:
        wire.send("early", 0)
        with service:
            assert wire.take("estimate", "early")["seq"] == 0
            for seq in range(500):
                wire.send("flood", seq, time_ns=SLOW)
            dropped = service.accounts(500, stream="flood")["dropped"]
            assert dropped == service.metric("immle_cpis_dropped_total", reason="too_old") > 0
            assert "max_age_s" in wire.take("error", "flood")["message"]


def test_lossless_mode_holds_the_sender_back_and_a_stuck_subscriber_holds_nobody():
    flags = ("--lossless", "--queue-mb", 0.05, "--max-age-s", 0.001, "--worker-timeout-s", 600)
    with Service(*flags) as service, Wire(service) as wire:
        stuck, sender = wire.context.socket(zmq.SUB), wire.context.socket(zmq.PUSH)
        stuck.rcvhwm, stuck.rcvbuf = 1, 1024
        stuck.subscribe(b"")
        stuck.connect(service.publish)
        sender.sndhwm, sender.sndbuf = 10, 4096
        sender.connect(service.ingest)
        (worker,), sent = service.workers(), 0
        worker.send_signal(signal.SIGSTOP)
        while sender.poll(1000, zmq.POLLOUT):
            sender.send_multipart(cpi_frames("held", sent, paper_cubes(64)[sent % 64]))
            sent += 1
            assert sent < 100_000
        wait_until(lambda: 0.05 * 2**20 < service.metric("immle_queue_bytes") < 0.06 * 2**20)
        worker.send_signal(signal.SIGCONT)
        assert [each["seq"] for each in wire.take_many("estimate", "held", sent)] == list(range(sent))
        assert service.accounts(sent, stream="held")["estimated"] == sent
