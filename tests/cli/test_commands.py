import json
import signal
import stat
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import jsonschema
import msgpack
import numpy as np
import pytest
import zmq

from immle_client import ClientKeys
from immle_service.cli import main
from immle_sim import Scene, read_scenes, simulate
from tests.support import command
from tests.support.service import IMMLE

SCENE = Path(__file__).parents[1] / "fixtures" / "scene_v1.toml"
ERROR = {"version": 1, "stream": "a", "seq": 1, "time_ns": 2, "code": "c", "message": "[red]x[/] \x1b[2J"}


@contextmanager
def immle(*words):
    with subprocess.Popen([IMMLE, *map(str, words)], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_keygen_makes_a_private_pair_and_overwrites_nothing(tmp_path, capsys):
    name = tmp_path / "keys" / "radar.1"
    secret_file, public_file = Path(f"{name}.key_secret"), Path(f"{name}.key")
    assert main(["keygen", str(name)]) == 0
    keys = ClientKeys.load(secret_file, public_file)
    assert zmq.curve_public(keys.secret) == keys.public == keys.server
    assert stat.S_IMODE(secret_file.stat().st_mode) == 0o600
    assert main(["keygen", str(name)]) == 2
    assert ClientKeys.load(secret_file, public_file) == keys
    output = capsys.readouterr()
    assert "never overwritten" in output.err
    assert keys.secret.decode() not in output.out + public_file.read_text() + repr(keys)
    with pytest.raises(ValueError, match="only a public key"):
        ClientKeys.load(public_file, public_file)
    with pytest.raises(ValueError, match="holds no CURVE key"):
        ClientKeys.load(secret_file, SCENE)


def test_the_schemas_tell_good_messages_from_bad(capsys):
    assert main(["schema"]) == 0
    schemas = json.loads(capsys.readouterr().out)
    assert set(schemas) == {"cpi", "estimate", "tracks", "clutter", "error", "truth"}
    for schema in schemas.values():
        jsonschema.Draft202012Validator.check_schema(schema)
    is_header = jsonschema.Draft202012Validator(schemas["cpi"]).is_valid
    header = {
        "stream": "a",
        "seq": 0,
        "time_ns": 1,
        "shape": [4, 1, 2],
        "dtype": "cint16",
        "tx": [0],
        "rx": [0, 1],
    }
    assert not is_header(header)
    header["version"] = 1
    assert is_header(header | {"monostatic": None, "vendor": "x"})
    assert not any(is_header(header | bad) for bad in ({"stream": "a/b"}, {"shape": [1]}, {"seq": -1}))
    assert main(["schema", "error"]) == 0
    jsonschema.validate(ERROR, json.loads(capsys.readouterr().out))


def test_simulate_sends_the_seeded_scene_and_none_of_its_truth(bind, curve, tmp_path):
    ingest, address = bind(zmq.PULL, **curve)
    keys = ("--key", tmp_path / "listed/friend.key_secret", "--server-key", tmp_path / "server.key")
    with immle("simulate", SCENE, "--ingest", address, "--duration", 0.04, "--seed", 9, *keys) as process:
        received = [ingest.recv_multipart() for _ in range(6)]
        assert process.wait(60) == 0
    headers = [msgpack.unpackb(header) for header, _ in received]
    order = [f"{header['stream']} {header['seq']}" for header in headers]
    assert order == ["near 0", "far 0", "near 1", "near 2", "far 1", "near 3"]
    assert not ingest.poll(50)
    far = {name: value for name, value in headers[4].items() if name != "time_ns"}
    assert far == {"version": 1, "stream": "far", "seq": 1, "shape": [16, 8, 2, 4], "dtype": "complex128"} | {
        "tx": [0, 2],
        "rx": [0, 0.5, 1, 1.5],
        "monostatic": True,
        "tdm": True,
        "range_bin_m": 0.5,
        "range_start_m": 0.0,
    }
    expected = list(simulate(read_scenes(SCENE)[1], seed=9, count=2))[1].cpi.samples
    np.testing.assert_array_equal(np.frombuffer(received[4][1], "<c16"), expected.ravel())


def test_simulate_writes_each_cpi_to_a_file_and_replaces_none(tmp_path):
    path = tmp_path / "cpis.npy"
    assert command.immle("simulate", "--out", path, "--count", 3, "--seed", 4).status == 0
    with path.open("rb") as file:
        for frame in simulate(Scene(), 4, 3):
            np.testing.assert_array_equal(np.load(file), frame.cpi.samples)
        assert not file.read()
    assert "exists" in command.refusal("simulate", "--out", path)
    assert "the scene has 2" in command.refusal("simulate", SCENE, "--out", path, "--force")
    assert "does not end in .npy" in command.refusal("simulate", "--out", tmp_path / "cpis.mat")


def test_simulate_is_paced_publishes_the_truth_and_stops_on_sigterm(bind, context, nowhere):
    ingest, address = bind(zmq.PULL)
    with (
        context.socket(zmq.SUB) as truth,
        immle("simulate", "--ingest", address, "--truth", nowhere) as process,
    ):
        truth.subscribe(b"truth/paper/")
        truth.connect(nowhere)
        answer = msgpack.unpackb(truth.recv_multipart()[1])
        times_ns = []
        while len(times_ns) < answer["seq"] + 20:
            times_ns.append(msgpack.unpackb(ingest.recv_multipart()[0])["time_ns"])
            assert times_ns[-1] <= time.time_ns() + 1e6
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    assert np.median(np.diff(times_ns)) == 20e6
    assert answer["time_ns"] == times_ns[answer["seq"]]
    assert [(target["dod_deg"], target["doa_deg"]) for target in answer["targets"]] == [(18, 20), (45, 40)]


def test_tail_prints_json_lines_with_their_topics(bind):
    service, address = bind(zmq.XPUB)
    with immle("tail", "--json", "--publish", address, "--kind", "error", "--count", 1) as process:
        assert service.recv() == b"\x01error/"
        service.send_multipart([b"error/a/", msgpack.packb(ERROR)])
        assert json.loads(process.communicate(timeout=60)[0]) == {"topic": "error/a/", **ERROR}
        assert process.returncode == 0


def test_tail_puts_the_strongest_first_on_request(bind):
    service, address = bind(zmq.XPUB)
    track = {"status": "confirmed"} | dict.fromkeys(("dod_deg", "doa_deg", "dod_rate_dps", "doa_rate_dps"))
    tracks = [track | {"id": n, "power": power} for n, power in enumerate([None, 2.0, 30.0, 0.5])]
    with immle(
        "tail", "--json", "--publish", address, "--kind=tracks", "--count=1", "--strongest-first"
    ) as process:
        service.recv()
        message = {"version": 1, "stream": "a", "seq": 8, "time_ns": 2, "tracks": tracks}
        service.send_multipart([b"tracks/a/", msgpack.packb(message)])
        assert [each["id"] for each in json.loads(process.communicate(timeout=60)[0])["tracks"]] == [
            2,
            1,
            3,
            0,
        ]


def test_tail_prints_a_plain_table_into_a_pipe(bind):
    service, address = bind(zmq.XPUB)
    track = {"id": 3, "status": "confirmed", "dod_deg": None, "doa_deg": 20.5, "dod_rate_dps": None}
    tracks = {"version": 1, "stream": "-1", "seq": 8, "time_ns": 2, "tracks": [track | {"doa_rate_dps": -1}]}
    with immle("tail", "--publish", address) as process:
        assert {b"\x01tracks/", b"\x01error/"} < {service.recv() for _ in range(5)}
        service.send_multipart([b"tracks/-1/", msgpack.packb(tracks)])
        service.send_multipart([b"error/a/", msgpack.packb(ERROR)])
        lines = []
        for line in process.stdout:
            lines.append(" ".join(line.split()))
            if line.startswith("error"):
                break
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert {"-1 CPI 8", "3 confirmed 20.50 -1.00", r"error c in a: [red]x[/] \x1b[2J"} < set(lines)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["tail", "--key", "a.key_secret"], "both --key"),
        (["tail", "--count", "1"], "add --json"),
        (["tail", "--publish", "5556"], "tcp://HOST:PORT"),
        (["simulate", "absent.toml"], "absent.toml"),
        (["demo", "absent.toml"], "absent.toml"),
        (["keygen", "keys/"], "names no file"),
    ],
)
def test_a_slip_gets_one_line(words, complaint, capsys):
    assert main(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line
