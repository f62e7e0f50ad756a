"""CURVE, the HTTP token, and the warnings where there is neither."""

import contextlib
import json
import shutil
import subprocess
import urllib.error
import urllib.request

import pytest
import zmq
import zmq.auth

from tests.support.service import IMMLE, Service
from tests.support.wire import Wire, cpi_frames, paper_cubes


def test_only_a_listed_key_can_send_or_receive(tmp_path):
    (tmp_path / "allowed").mkdir()
    server = zmq.auth.create_certificates(tmp_path, "server")
    friend = zmq.auth.create_certificates(tmp_path / "allowed", "friend")

    def secure(socket, keys=None):
        socket.curve_publickey, socket.curve_secretkey = keys or zmq.auth.load_certificate(friend[1])
        socket.curve_serverkey = zmq.auth.load_certificate(server[0])[0]

    flags = ("--curve-key", server[1], "--curve-clients", tmp_path / "allowed", "--log-format", "json")
    service = Service(*flags, env={"IMMLE_HTTP_TOKEN": "12345"}, token="12345")
    with service, Wire(service, secure) as wire:
        listeners, frames = [], cpi_frames("stranger", 0, paper_cubes(64)[0])
        for keys in (zmq.curve_keypair(), None):  # an unlisted key, and none at all
            for kind, address in ((zmq.PUSH, service.ingest), (zmq.SUB, service.publish)):
                socket = wire.context.socket(kind)
                if keys:
                    secure(socket, keys)
                ends = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
                if kind == zmq.SUB:
                    socket.subscribe(b"")
                    listeners.append(socket)
                socket.connect(address)
                if kind == zmq.PUSH:
                    with contextlib.suppress(zmq.Again):  # it may have been turned away already
                        socket.send_multipart(frames, zmq.NOBLOCK)
                assert ends.poll(60_000)
                socket.disable_monitor()
        assert wire.ask("friend", 0)["seq"] == 0
        assert not any(socket.poll(200) for socket in listeners)
        assert service.accounts(wire.probes + 1)["estimated"] == 1

        with pytest.raises(urllib.error.HTTPError, match="401"):
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{service.url}/metrics")
        service.wait_for_log("stream friend begins")
        entries = [json.loads(line) for line in service.log().splitlines()]
        assert any(each["level"] == "warning" and "curve_clients" in each["message"] for each in entries)
        assert any(each.get("stream") == "friend" for each in entries)
        assert "beyond loopback" not in service.log()


def test_binding_beyond_loopback_unprotected_is_warned_of():
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rn", "true"]).returncode:
        pytest.skip("needs a network namespace, so that nothing is opened to the network")
    everywhere = ("--ingest", "tcp://*:5555", "--publish", "tcp://0.0.0.0:5556", "--http", "0.0.0.0:9555")
    service = Service(*everywhere, prefix=["unshare", "-rn"])
    service.wait_for_log("starting 1 worker")
    assert service.stop() == 0
    assert service.log().count("beyond loopback") == 3


def test_a_taken_port_is_one_clear_line():
    with zmq.Context() as context, context.socket(zmq.PULL) as taken:
        address = f"tcp://127.0.0.1:{taken.bind_to_random_port('tcp://127.0.0.1')}"
        ended = subprocess.run(
            [IMMLE, "serve", "--ingest", address], capture_output=True, text=True, timeout=120
        )
    assert ended.returncode == 2
    assert ended.stderr.count("\n") == 1 and address in ended.stderr
