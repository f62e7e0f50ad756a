"""Saved state: warm restarts, damaged files and a disk that fails."""

import shutil
from pathlib import Path

import msgpack
import pytest

from immle_service.hub import store
from immle_service.hub.store import Saved, Store
from tests.support.service import Service, wait_until
from tests.support.wire import Wire

FIXTURE = Path(__file__).parents[1] / "fixtures" / "state_v1"


def track_ids(wire, first_seq):
    """Send five CPIs, and return the first estimate and the ids of all tracks."""
    for seq in range(first_seq, first_seq + 5):
        wire.send("..", seq, num_targets=2)
    ids = {track["id"] for each in wire.take_many("tracks", "..", 5) for track in each["tracks"]}
    return wire.take_many("estimate", "..", 5)[0], ids


def test_a_restart_is_warm_and_reuses_no_track_id(tmp_path):
    flags = ("--state-dir", tmp_path / "state", "--state-interval-s", 600)
    with Service(*flags) as service, Wire(service) as wire:
        wire.ask("..", 0, num_targets=0)
        wait_until(lambda: list(tmp_path.glob("state/*.state")))
        wire.take("tracks", "..")
        _, unsaved_ids = track_ids(wire, 1)
    with Service(*flags) as service, Wire(service) as wire:
        first, ids = track_ids(wire, 6)
        assert first["warm"] and min(ids) > max(unsaved_ids)
        assert service.stop() == 0
    with Service(*flags) as service, Wire(service) as wire:
        first, continued_ids = track_ids(wire, 11)
        assert first["warm"] and len(ids & continued_ids) >= 2


def test_old_files_are_read_and_trouble_with_the_disk_stops_nothing(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "state")
    with Service("--state-dir", folder, "--state-interval-s", 0.01) as service, Wire(service) as wire:
        assert wire.ask("radar", 50, num_targets=2)["warm"]
        assert {1, 2} <= {track["id"] for track in wire.take("tracks", "radar")["tracks"]}

        damaged = folder / "stream-a-e8b7be43.state"
        damaged.write_bytes(next(FIXTURE.iterdir()).read_bytes()[:-9])
        assert not wire.ask("a", 0)["warm"]
        service.wait_for_log("set aside")
        assert damaged.with_suffix(".damaged").exists()

        (folder / "stream-b-71beeff9.partial").symlink_to("/dev/full")
        wire.ask("b", 0)
        service.wait_for_log("No space left on device")
        assert service.metric("immle_state_save_failures_total") == 1
        assert wire.ask("b", 1)["warm"]
        wait_until((folder / "stream-b-71beeff9.state").exists)


def test_any_changed_byte_is_noticed():
    content = store.encode(Saved(b"memory", b"tracker", 5))
    assert store.decode(content) == (b"memory", b"tracker", 5)
    for at in range(len(content)):
        with pytest.raises(ValueError, match=r"damaged|version"):
            store.decode(content[:at] + bytes([content[at] ^ 0x10]) + content[at + 1 :])


def test_a_newer_version_is_named():
    with pytest.raises(ValueError, match="version 2, and this release reads version 1"):
        store.decode(msgpack.packb({"version": 2}))


def test_each_crash_moves_the_ids_on_even_if_nothing_was_saved_between(tmp_path):
    skips = []
    for run in range(3):
        files = Store(tmp_path, capacity=4, room_bytes=1e9)
        skips.append(files.load("a").skip_ids)
        if run == 0:
            files.save("a", Saved(b"memory", b"tracker").in_use())
        files.close()
    assert skips == [0, 1_000_000, 2_000_000]


@pytest.mark.parametrize(("size", "kept"), [(10, 4), (4000, 2)])
def test_the_folder_does_not_grow_without_end(tmp_path, size, kept):
    files = Store(tmp_path, capacity=4, room_bytes=10_000)
    for name in "abcdefgh":
        files.save(name, files.load(name)._replace(tracker=bytes(size)))
    files.close()
    assert len(list(tmp_path.glob("stream-*"))) == kept
