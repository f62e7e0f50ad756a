"""The columns of the table that `immle tail` and `immle demo` show."""

import io

import pytest
from rich.console import Console

from immle_client import Clutter, Track, Tracks, Truth
from immle_service.cli._live_table import TrackTable

LABEL = {"stream": "a", "seq": 1, "time_ns": 2}
ANGLES = {"dod_deg": 30, "doa_deg": 30, "dod_rate_dps": 1, "doa_rate_dps": 1, "doppler": 0.1, "range_bin": 9}
PLACE = {"range_m": 4, "elevation_deg": 7, "x_m": 2, "y_m": 3.4, "z_m": 0.5, "vx_mps": -1, "vy_mps": 0.25}
WALKER = ANGLES | PLACE | {"speed_mps": 0.3, "power": 100, "snr_db": 21, "extent_m": 0.6}


def shown(*tracks, truth=None, terminal_width=None, **options):
    """The heading and the rows, with one space between cells."""
    table = TrackTable(with_truth=truth is not None, **options)
    table.add(Truth(**LABEL, targets=truth or ()))
    table.add(Tracks(**LABEL, tracks=[Track(status="confirmed", **track) for track in tracks]))
    out = io.StringIO()
    console = Console(file=out, width=terminal_width, force_terminal=bool(terminal_width), color_system=None)
    console.print(table, soft_wrap=not terminal_width)
    _, heading, _, *rows = (" ".join(line.split()) for line in out.getvalue().strip().splitlines())
    return [heading, *rows]


def test_a_track_without_a_position_has_only_its_angles():
    assert shown(ANGLES | {"id": 1, "dod_deg": -5}) == [
        "track status DOD ° DOA ° DOD °/s DOA °/s range bin Doppler",
        "1 confirmed -5.00 30.00 1.00 1.00 9 0.100",
    ]


def test_a_pipe_gets_every_known_fact_once():
    assert shown(WALKER | {"id": 1}) == [
        "track status DOA ° elev ° range m x m y m z m vx m/s vy m/s extent m speed m/s power dB SNR dB",
        "1 confirmed 30.00 7.00 4.00 2.00 3.40 0.50 -1.00 0.25 0.60 0.30 20.0 21.0",
    ]


@pytest.mark.parametrize(
    ("width", "row"),
    [(80, "30.00 2.00 3.40 0.50 -1.00 0.25 0.60 21.0"), (50, "2.00 3.40 0.50 21.0"), (40, "2.00 3.40")],
)
def test_a_narrow_terminal_loses_whole_columns_and_no_digit(width, row):
    assert shown(WALKER | {"id": 12_000_345}, terminal_width=width)[1:] == [f"12000345 confirmed {row}"]


def test_the_strongest_come_first_only_on_request():
    tracks = [WALKER | {"id": n, "power": power} for n, power in enumerate([5, None, 700], start=1)]
    assert [row[0] for row in shown(*tracks)[1:]] == ["1", "2", "3"]
    assert [row[0] for row in shown(*tracks, by_power=True)[1:]] == ["3", "1", "2"]


def test_tracks_in_one_direction_stand_beside_the_truth_at_their_own_place():
    truth = [{"id": n, "dod_deg": 30, "doa_deg": 30, "x_m": 2 * n, "y_m": 3.5 * n} for n in (2, 1)]
    heading, near, far = shown(WALKER | {"id": 1}, WALKER | {"id": 2, "x_m": 4.1, "y_m": 7}, truth=truth)
    assert heading.startswith("track status x m y m true x true y")
    assert near.startswith("1 confirmed 2.00 3.40 2.00 3.50")
    assert far.startswith("2 confirmed 4.10 7.00 4.00 7.00")


def test_a_fault_of_the_front_end_is_shown_while_it_lasts():
    table, out = TrackTable(), io.StringIO()
    fields = {"family": "gaussian", "shape": None, "scale": 1, "channels": 1, "covariance": bytes(16)}
    for dead_channels in ((3,), ()):
        table.add(Clutter(**LABEL, **fields, health={"dead_channels": dead_channels}))
        Console(file=out, width=200).print(table)
    _, faulty, mended = out.getvalue().split("CPI 1")
    assert "channel 3 is dead" in faulty and "doubtful" not in mended
