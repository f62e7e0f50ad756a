"""Workers that die or hang, and the ways in which the service ends."""

import signal

import psutil
import pytest

from tests.support.faults.sitecustomize import CRASH, HANG, SLOW
from tests.support.service import Service, is_running, wait_until
from tests.support.wire import Wire


def test_killed_workers_are_replaced_and_no_cpi_is_missing_doubled_or_cold():
    with Service("--lossless", "--workers", 2) as service, Wire(service) as wire:
        estimates = []
        for start in (0, 300):
            for seq in range(start, start + 300):
                wire.send("radar", seq)
                wire.send("twin", seq)
            estimates += wire.take_many("estimate", "radar", start + 20 - len(estimates))
            for worker in service.workers():
                worker.kill()
        estimates += wire.take_many("estimate", "radar", 600 - len(estimates))
        assert [(each["seq"], each["warm"]) for each in estimates] == [(seq, seq > 0) for seq in range(600)]
        twin = wire.take_many("estimate", "twin", 600)
        assert [each["targets"] for each in estimates] == [each["targets"] for each in twin]
        assert service.accounts(1200 + wire.probes)["estimated"] == 1200
        wait_until(lambda: service.metric("immle_workers") == 2)
        assert service.metric("immle_worker_restarts_total") == 4


@pytest.mark.parametrize("workers", [1, 2])
def test_the_worker_that_compiled_makes_way_and_no_cpi_is_lost(faults, tmp_path, workers):
    first_start = faults | {"PRETEND_CACHE": str(tmp_path / "cache")}
    with Service("--lossless", "--workers", workers, env=first_start) as service, Wire(service) as wire:
        estimates = []

        def relieved_at_work():
            for seq in range(len(estimates), len(estimates) + 10):
                wire.send("radar", seq, time_ns=SLOW)
            estimates.extend(wire.take_many("estimate", "radar", 10))
            assert service.get("/readyz")[0] == 200
            return "has made way" in service.log()

        wait_until(relieved_at_work)
        estimates.append(wire.ask("radar", len(estimates)))
        expected = [(seq, seq > 0) for seq in range(len(estimates))]
        assert [(each["seq"], each["warm"]) for each in estimates] == expected
        wait_until(lambda: psutil.Process(service.process.pid).children() == service.workers())
        assert len(service.workers()) == service.metric("immle_workers") == workers
        assert service.metric("immle_worker_restarts_total") == 0


def test_the_worker_that_compiled_stays_where_nothing_can_be_cached(faults, tmp_path):
    with Service(env=faults | {"PRETEND_CACHE": str(tmp_path / "absent" / "cache")}) as service:
        service.wait_for_log("could not be cached")
        wait_until(lambda: len(psutil.Process(service.process.pid).children()) == 1)
        assert service.log().count("compiling the estimator") == service.metric("immle_workers") == 1


def test_a_cpi_that_kills_two_workers_is_refused_and_a_stream_of_them_is_barred(service, wire):
    wire.ask("poison", 0)
    for seq in range(1, 6):
        wire.send("poison", seq, **({"time_ns": CRASH} if seq == 3 else {}))
    error = wire.take("error", "poison")
    assert (error["seq"], error["code"]) == (3, "worker_lost")
    estimates = wire.take_many("estimate", "poison", 4)
    assert [(each["seq"], each["warm"]) for each in estimates] == [(1, True), (2, True), (4, True), (5, True)]
    assert service.metric("immle_worker_restarts_total") == 2

    for seq in range(6, 50):
        wire.send("poison", seq, time_ns=CRASH)
    codes = [each["code"] for each in wire.take_many("error", "poison", 44)]
    assert codes == ["worker_lost"] * 2 + ["barred"] * 42
    assert service.accounts(50, stream="poison") == {"estimated": 5, "dropped": 0, "refused": 45}
    assert wire.ask("bystander", 0)["seq"] == 0
    assert service.metric("immle_worker_restarts_total") <= 6


def test_a_hung_worker_is_replaced_and_one_that_hangs_dies_with_the_service(faults):
    with Service("--worker-timeout-s", 2, env=faults) as service, Wire(service) as wire:
        wire.ask("radar", 0)
        (stopped,) = service.workers()
        stopped.send_signal(signal.SIGSTOP)
        assert wire.ask("radar", 1)["warm"]
        assert not is_running(stopped)
        service.wait_for_log("gave no answer")

        (hung,) = service.workers()
        wire.send("radar", 2, time_ns=HANG)
        wait_until(lambda: service.metric("immle_cpis_pending"))
        service.kill()
        wait_until(lambda: not is_running(hung))


def test_sigterm_finishes_what_was_accepted(faults):
    with Service("--max-age-s", 600, env=faults) as service, Wire(service) as wire:
        for seq in range(100):
            wire.send("radar", seq, time_ns=SLOW)
        wait_until(lambda: service.metric("immle_cpis_received_total", stream="radar") == 100)
        workers = service.workers()
        assert service.stop() == 0
        assert [each["seq"] for each in wire.take_many("estimate", "radar", 100)] == list(range(100))
        assert not any(map(is_running, workers))


def test_a_second_signal_stops_at_once_and_counts_the_loss(faults):
    with Service("--worker-timeout-s", 600, env=faults) as service, Wire(service) as wire:
        wire.send("radar", 0, time_ns=HANG)
        wait_until(lambda: service.metric("immle_cpis_pending"))
        service.process.terminate()
        wait_until(lambda: service.get("/readyz")[0] == 503)
        assert service.stop(signal.SIGINT) == 0
        assert wire.take("error", "radar")["code"] == "shutdown"
        assert f"{wire.probes + 1} received, 0 estimated, 1 dropped, {wire.probes} refused" in service.log()
