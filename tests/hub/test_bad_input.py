"""Bad messages, bad samples and disorderly streams, through a running service."""

import msgpack
import numpy as np
import pytest
import zmq

from tests.support.bad_messages import for_bad_messages
from tests.support.faults.sitecustomize import DEFECT
from tests.support.service import Service, wait_until
from tests.support.wire import Wire, cpi_frames, paper_cubes

CUBE = np.ones((15, 3, 4), "<c8")


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"version": 2}, "bad_version", "version 2"),
        ({"version": True}, "bad_version", "version"),
        ({"dtype": "float32"}, "bad_header", "float32"),
        ({"seq": -1}, "bad_header", "seq"),
        ({"rx": [0, 1]}, "bad_header", "2 rx positions"),
        ({"tx": [0, 0, 0], "rx": [1, 1, 1, 1]}, "bad_header", "different positions"),
        ({"channel_order": [0, 1]}, "bad_header", "channel_order"),
        ({"shape": [16, 3, 4]}, "bad_size", "1,440 bytes"),
        ({"shape": [10**6, 3, 4]}, "over_limit", "1,000,000 pulses"),
        ({"shape": [10**6, 15, 3, 4]}, "over_limit", "max_ranges"),
        ({"shape": [60_000, 16_000, 3, 4]}, "over_limit", "max_message_mb"),
        ({"shape": [1, 3, 200], "rx": list(range(200))}, "over_limit", "600 channels"),
        ({"tx": [0, 1, 1e6]}, "over_limit", "max_aperture"),
        ({"num_targets": 1000}, "over_limit", "max_num_targets"),
        ({"rx_height": [0, 0, 0, 1e6]}, "over_limit", "max_aperture"),
        ({"tx": [0, 1, 400], "tx_height": [0, 400, 0]}, "over_limit", "565.68"),
        ({"tx_height": [0, 0.5, 0]}, "bad_header", "set monostatic if both arrays are in one place"),
        ({"rx_height": [0, 0.5]}, "bad_header", "one finite height for each of the 4 rx"),
        ({"rx_site": [0, 0]}, "bad_header", "[x_m, y_m, heading_deg]"),
        ({"monostatic": True, "tx_site": [5, 0, 0]}, "bad_header", "give rx_site alone"),
        ({"time_ns": DEFECT}, "internal", "ZeroDivisionError"),
    ],
)
def test_a_bad_cpi_gets_one_error_and_its_stream_goes_on(service, wire, request, changes, code, words):
    name = request.node.callspec.id.partition("-")[0]
    wire.ask(name, 0)
    wire.send(name, 1, **changes)
    error = wire.take("error", name)
    assert (error["code"], error["stream"]) == (code, name)
    assert words in error["message"]
    assert wire.ask(name, 2)["warm"]
    assert service.accounts(3, stream=name) == {"estimated": 2, "dropped": 0, "refused": 1}
    assert service.metric("immle_cpis_refused_total", stream=name, reason=code) == 1


def test_a_message_of_no_known_stream_is_reported_on_the_bare_topic(wire):
    wire.push.send_multipart(cpi_frames("no/such", 3, CUBE))
    wire.push.send_multipart([b"\xc1", b""])
    named, garbled = wire.take_many("error", "", 2)
    assert (named["stream"], named["seq"]) == (None, 3)
    assert (garbled["code"], garbled["seq"], garbled["time_ns"]) == ("bad_header", None, None)


def test_generated_bad_messages_leave_a_good_stream_as_it_is_alone(service, wire):
    alone = [wire.ask("alone", seq)["targets"] for seq in range(60)]
    before, sent = service.metric("immle_cpis_received_total"), []

    def send(frames):
        if len(sent) % 10 == 0:
            wire.send("good", len(sent) // 10)
        wire.push.send_multipart(frames)
        sent.append(frames)

    refused = service.metric("immle_cpis_refused_total")
    for_bad_messages(600, send)
    assert [each["targets"] for each in wire.take_many("estimate", "good", 60)] == alone
    assert service.accounts(before + 660)["refused"] == refused + 600
    wire.ask("good", 60)
    assert len(wire.rest("error", "good")) + len(wire.rest("error", "")) == 600


def test_a_flood_of_errors_is_summed_up(service, wire):
    wire.ask("flood", 0)
    for _ in range(6000):
        wire.push.send_multipart([msgpack.packb({"version": 1, "stream": "flood", "seq": 1}), b""])
    assert service.accounts(6001, stream="flood")["refused"] == 6000
    told = published = 0
    while told < 6000:
        error = wire.take("error", "flood")
        told += 1 if error["seq"] else int(error["message"].split()[0].replace(",", ""))
        published += 1
    assert told == 6000 and 2000 <= published < 6000


def spoil(cube, where, value):
    cube = cube.copy()
    cube[where] = value
    return cube


@pytest.mark.parametrize(
    ("where", "value", "usable"),
    [
        (np.s_[:], np.nan, False),
        (np.s_[:], 0, False),
        (np.s_[3, 1, 2], np.nan, True),
        (np.s_[3], np.inf, True),
        (np.s_[:, 1, 2], 0, True),
        (np.s_[3], 32767 + 32767j, True),
        (np.s_[3], 1e30, True),
    ],
    ids=["all-nan", "all-zero", "one-nan", "infinite-pulse", "dead-channel", "clipped", "enormous"],
)
def test_bad_samples_do_not_poison_the_state(service, wire, request, where, value, usable):
    name, cubes = request.node.callspec.id, paper_cubes(600)[:120]
    for seq, cube in enumerate(cubes):
        wire.send(f"{name}.clean", seq, cube, num_targets=2)
        wire.send(name, seq, spoil(cube, where, value) if seq == 100 else cube, num_targets=2)
    clean, spoilt = (
        wire.take_many("estimate", f"{name}.clean", 120),
        wire.take_many("estimate", name, 119 + usable),
    )
    assert service.accounts(120, stream=name)["refused"] == (not usable)
    if not usable:
        assert wire.take("error", name)["code"] == "unusable"
    for one, other in zip(clean[-19:], spoilt[-19:], strict=True):
        assert other["warm"]
        doas = [sorted(target["doa_deg"] for target in each["targets"]) for each in (one, other)]
        assert doas[1] == pytest.approx(doas[0], abs=0.3)
    assert spoilt[-1]["clutter"]["scale"] == pytest.approx(clean[-1]["clutter"]["scale"], rel=0.2)


def test_a_disorderly_stream_is_counted_and_answered_in_order(service, wire):
    for seq in (0, 1, 1, 4, 3, 5):
        wire.send("rough", seq)
    wire.send("rough", 0, time_ns=2 * 10**18)
    wire.send("rough", 1, paper_cubes(64)[0][:, :2], tx=[0, 0.5], time_ns=2 * 10**18 + 10**7)
    assert [each["seq"] for each in wire.take_many("estimate", "rough", 6)] == [0, 1, 4, 5, 0, 1]
    errors = wire.take_many("error", "rough", 2)
    assert [(each["seq"], each["code"]) for each in errors] == [(1, "duplicate"), (3, "late")]
    assert service.accounts(8, stream="rough") == {"estimated": 6, "dropped": 0, "refused": 2}
    assert service.metric("immle_cpis_missing_total", stream="rough") == 2
    for event in ("gap", "duplicate", "late", "restart", "time_jump", "geometry_change"):
        assert service.metric("immle_stream_events_total", stream="rough", event=event) == 1


def test_limits_can_be_set_and_idle_streams_expire():
    with zmq.Context() as context, context.socket(zmq.XPUB) as source:
        source.linger, source.rcvtimeo, source.xpub_verbose = 0, 60_000, True
        address = f"tcp://127.0.0.1:{source.bind_to_random_port('tcp://127.0.0.1')}"
        flags = ("--max-message-mb", 1, "--max-streams", 1, "--stream-idle-s", 1, "--subscribe", address)
        with Service(*flags) as service, Wire(service) as wire:
            assert source.recv() == b"\x01"
            source.send_multipart(cpi_frames("no-topic", 0, CUBE))
            assert "after the topic" in wire.take("error", "")["message"]
            source.send_multipart([b"topic", *cpi_frames("one", 0, np.ones((200, 200, 3, 4), "<c8"))])
            assert wire.take("error", "")["code"] == "cut_off"
            wait_until(lambda: source.recv() == b"\x01")
            source.send_multipart([b"topic", *cpi_frames("one", 1, paper_cubes(64)[0])])
            source.send_multipart([b"topic", *cpi_frames("two", 0, paper_cubes(64)[0])])
            assert wire.take("estimate", "one")["seq"] == 1
            assert "max_streams" in wire.take("error", "two")["message"]

            wait_until(lambda: 'stream="one"' not in service.get("/metrics")[1])
            assert wire.ask("two", 1)["seq"] == 1
            wire.send("two", 2, np.ones((12_000, 3, 4), "<c8"))
            assert "max_message_mb" in wire.take("error", "two")["message"]
