"""The rules for order and fairness, on a made-up clock."""

import pytest

from immle_service.config import Config
from immle_service.hub.scheduler import Scheduler
from immle_service.hub.sequence import Sequence
from immle_service.hub.stream import Arrival, Stream
from immle_service.pools.interface import Answer, Lost, Outcome, Summary

SUMMARY = Summary("k", 2.0, 1.0, 0, False)


@pytest.mark.parametrize(
    ("taken", "seq", "time_ms", "silence_s", "place"),
    [
        (range(10), 10, 100, 0, "next"),
        (range(10), 12, 120, 0, "gap"),
        (range(10), 9, 90, 0, "duplicate"),
        (range(10), 8, 101, 0, "duplicate"),  # sent again under a new time
        (range(100), 3, 30, 5, "duplicate"),
        (range(3), 0, 0, 0, "duplicate"),
        ([0, 1, 3], 2, 20, 0, "late"),
        ([0, *range(2, 100)], 1, 10, 0, "late"),
        ([1], 0, 0, 0, "late"),
        (range(3), 0, 31, 0, "restart"),
        (range(1), 0, 10, 0, "restart"),  # a front end that never counts
        (range(50), 0, 0, 0, "restart"),  # a recording in a loop
        (range(3), 0, 0, 2, "restart"),  # a short one played again
        (range(10), 4, 9000, 9, "restart"),  # whose first CPIs were lost
        ([0, 1, 2**63], 3, 30, 0, "restart"),  # after one wild seq
    ],
)
def test_a_cpis_place_in_its_stream(taken, seq, time_ms, silence_s, place):
    sequence = Sequence()
    for each in taken:
        sequence.place(each, each % 1000 * 10**7, 0.0)
    assert sequence.place(seq, time_ms * 10**6, silence_s) == place


class Bench:
    def __init__(self, **config):
        self.dropped = []
        self.scheduler = Scheduler(Config(**config), 0.005, self._drop)

    def _drop(self, stream, cpis, code, _):
        self.dropped += [(stream.name, cpi[0][1], code) for cpi in cpis]

    def add(self, name, seqs, size=1000, lanes=1, work_s=0.0):
        stream = self.scheduler.streams.setdefault(name, Stream(name, lanes))
        for seq in seqs:
            self.scheduler.add(stream, Arrival((b"", seq, 0, b""), 0.0, size, work_s))

    def next(self, workers=1):
        return self.scheduler.next_batch(0.0, -1.0, workers)

    def finish(self, batch, seconds=0.001):
        """Answer a batch, and return the seqs that can be published."""
        answers = [Answer(seconds=seconds)] * len(batch.jobs)
        outcome = Outcome(batch.id, answers, b"memory", b"tracker", SUMMARY, cpu_s=seconds * len(answers))
        return [cpi[0][1] for flight in self.scheduler.settle(outcome, 0.0)[1] for cpi in flight.cpis]


def test_streams_share_time_not_turns():
    bench, cost_s, spent_s = Bench(), {"heavy": 0.1, "light": 0.001}, {"heavy": 0.0, "light": 0.0}
    for name in cost_s:
        bench.add(name, range(5000))
    while sum(spent_s.values()) < 4:
        batch = bench.next()
        spent_s[batch.stream] += cost_s[batch.stream] * len(bench.finish(batch, cost_s[batch.stream]))
    assert spent_s["light"] == pytest.approx(spent_s["heavy"], abs=0.11)


def test_a_stream_has_one_batch_out_and_batches_grow_with_the_backlog():
    bench = Bench()
    bench.add("a", range(100))
    first = bench.next()
    assert bench.next() is None
    assert bench.finish(first) == [0]
    assert bench.finish(bench.next()) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("workers", [2, 4])
def test_dear_streams_take_turns_and_leave_a_worker_to_a_light_one(workers):
    bench = Bench()
    for name in "abcd":
        bench.add(name, range(3), work_s=3.0)
    running = [bench.next(workers) for _ in range(workers - 1)]
    served = [batch.stream for batch in running]
    for seq in range(5):
        assert bench.next(workers) is None
        bench.add("light", [seq])
        assert bench.finish(bench.next(workers)) == [seq]
        bench.finish(running.pop(0), 3.0)
        running.append(bench.next(workers))
        served.append(running[-1].stream)
    assert sorted(served[:4]) == list("abcd")


def test_a_stream_is_dear_while_its_scene_makes_it_so():
    bench = Bench()
    bench.add("full", range(20))
    bench.finish(bench.next(2), 2.0)
    bench.add("wide", range(20), work_s=3.0)
    wide = bench.next(2)
    assert wide.stream == "wide" and bench.next(2) is None
    bench.finish(wide, 3.0)
    for _ in range(4):
        bench.finish(bench.next(2), 0.1)
    assert {bench.next(2).stream, bench.next(2).stream} == {"full", "wide"}


def test_a_cpi_of_a_dearer_header_goes_alone():
    bench = Bench()
    bench.add("a", range(3), work_s=0.01)
    bench.add("a", range(3, 9), work_s=3.0)
    assert [bench.finish(bench.next(), 1e-4) for _ in range(3)] == [[0], [1, 2], [3]]


def test_a_short_cpi_passes_a_line_of_longer_ones():
    bench = Bench()
    for number in range(50):
        bench.add(f"middling{number}", [0], work_s=0.05)
    bench.add("light", [0], work_s=0.002)
    assert bench.next().stream == "light"


def test_lanes_measure_side_by_side_and_track_in_order():
    bench = Bench()
    bench.add("a", range(3), lanes=2)
    cold = bench.next()
    assert bench.next() is None
    assert bench.finish(cold, 1.0) == [] and bench.finish(bench.next()) == [0]
    first, second = bench.next(), bench.next()
    assert (first.stage, second.stage) == ("measure", "measure")
    assert bench.finish(second) == [] and bench.next() is None
    assert bench.finish(first) == []
    assert [bench.finish(bench.next()), bench.finish(bench.next())] == [[1], [2]]


def test_a_cpi_is_not_refused_for_losses_that_it_did_not_cause():
    bench = Bench()
    bench.add("a", [0])
    for blamed in (False, True, False, False):
        assert bench.scheduler.settle(Lost(bench.next().id, "died", blamed), 0.0)[1] == []
    assert bench.finish(bench.next()) == [0]


def test_room_is_taken_from_the_largest_backlog_but_one_large_cpi_may_stay():
    bench = Bench(queue_mb=10_000 / 2**20)
    bench.add("light", range(2))
    bench.add("flood", range(11))
    bench.scheduler.make_room()
    assert bench.dropped == [("flood", seq, "queue_full") for seq in range(3)]
    bench.add("large", range(2), size=50_000)
    bench.scheduler.make_room()
    assert bench.dropped[3:] == [("large", 0, "queue_full")]
