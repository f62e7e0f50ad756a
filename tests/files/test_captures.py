"""Real captures, measured by other people, from the file to angles in one command."""

import numpy as np
import pytest

from immle import step
from immle_service.files.profile import load_profile
from immle_service.files.sources import read_cpis
from immle_service.translate import to_cpi
from tests.support.command import estimates, immle

TI77 = """
tx = [0, 2]
rx = [0, 0.5, 1, 1.5]
monostatic = true
tdm = true
dtype = "int16"
axes = ["pulses", "tx", "samples", "rx"]
pulses = 16
samples = 240
carrier_hz = 77e9
slope_hz_per_s = 70e12
sample_rate_hz = 4884e3
pulse_interval_s = 972.26e-6
"""
STATED = {
    "-10": ([-10], 2.05),
    "30": ([30], 2.05),
    "50": ([50], 2.05),
    "-1010": ([-10, 10], 2.02),
    "3050": ([30, 50], 2.04),
}


@pytest.fixture
def ti77(captures, tmp_path):
    """The arguments for one capture of the 77 GHz board, with its authors' calibration."""
    calibration = f"calibration = '{captures}/ti77/calibration.mat:CorCoef_Yellow'"
    (tmp_path / "ti77.toml").write_text(TI77 + calibration)
    return lambda name: (captures / "ti77" / f"capture_{name}.raw", "--profile", tmp_path / "ti77.toml")


def check_stated_targets(message, name):
    stated_deg, range_m = STATED[name]
    static = [target for target in message["targets"] if abs(target["doppler"] or 0) < 0.1]
    near = [target for target in static if abs(target["range_m"] - range_m) < 0.15]
    assert sorted(target["doa_deg"] for target in near) == pytest.approx(stated_deg, abs=2.5)
    assert [target["range_m"] for target in near] == pytest.approx([range_m] * len(near), abs=0.05)


@pytest.mark.parametrize("name", STATED)
def test_ti77_gives_the_stated_targets_and_no_other_static_one_at_their_range(ti77, name):
    (message,) = estimates(*ti77(name))
    check_stated_targets(message, name)


@pytest.mark.parametrize("name", STATED)
def test_the_walls_and_leakage_of_ti77_are_no_misfit_of_its_array(ti77, name):
    assert "misfit" not in immle("estimate", *ti77(name)).err


def test_channels_out_of_order_are_a_misfit_of_ti77(ti77):
    assert "misfit" in immle("estimate", *ti77("30"), "--channel-order", "0,2,1,3,4,6,5,7").err


@pytest.mark.parametrize("name", ["-10", "50"])
def test_a_calibration_made_at_30_degrees_holds_at_other_angles(ti77, name, tmp_path):
    made = immle("calibrate", *ti77("30"), "--angle", 30, "--out", tmp_path / "cal.toml")
    assert "(2.05 m)" in made.err
    (message,) = estimates(*ti77(name), "--calibration", tmp_path / "cal.toml")
    check_stated_targets(message, name)


def test_infineons_three_receivers_give_elevations_and_the_azimuths_of_the_level_pair(captures, tmp_path):
    frames = np.load(captures / "infineon" / "reflectors" / "radar.npy")[:12]
    options = ("--tx", 0, "--monostatic", "--axes", "cpis,rx,pulses,samples", "--iq-order", "real")

    def reflectors(receivers, *geometry):
        """The strongest target at each reflector's range, in the last frame."""
        np.save(tmp_path / "radar.npy", frames[:, receivers])
        targets = estimates(tmp_path / "radar.npy", *options, *geometry, "--strongest-first")[-1]["targets"]
        return [next(t for t in targets if abs(t["range_bin"] - cell) <= 1) for cell in (11, 17, 26)]

    cone_deg = [target["doa_deg"] for target in reflectors([0, 2], "--rx", "0.5,0")]
    found = reflectors([0, 1, 2], "--rx", "0.5,0,0", "--rx-height", "0,0.5,0")
    azimuth, elevation = np.radians([(target["doa_deg"], target["elevation_deg"]) for target in found]).T
    assert np.degrees(np.arcsin(np.sin(azimuth) * np.cos(elevation))) == pytest.approx(cone_deg, abs=3)

    chirps = frames[-1] - frames[-1].mean(-1, keepdims=True)
    _, raised, corner = np.fft.rfft(chirps * np.hanning(chirps.shape[-1]))[..., [11, 17, 26]].mean(1)
    assert np.degrees(elevation) == pytest.approx(
        np.degrees(np.arcsin(np.angle(raised / corner) / np.pi)), abs=3
    )


def test_openradar_gives_the_three_returns_of_bin_60(captures):
    options = "--tx 0,2 --rx 0,0.5,1,1.5 --monostatic --tdm --axes pulses,channels,samples --wrap-int16"
    (message,) = estimates(captures / "openradar" / "doppler_example_1.npy", *options.split())
    near = [t for t in message["targets"] if abs(t["range_bin"] - 60) <= 1 and t["doppler"] is not None]
    found = [(128 * target["doppler"], target["doa_deg"]) for target in near]
    for doppler_bin, doa_deg in ((7, 6.7), (-10, -12.0), (0, 1.1)):
        assert (pytest.approx(doppler_bin, abs=1), pytest.approx(doa_deg, abs=2)) in found


@pytest.mark.parametrize(("variable", "cell"), [("cpi1", 200), ("cpi1", 350), ("cpi2", 50)])
def test_a_mountaintop_cell_gives_the_jammer_and_no_dod(captures, variable, cell):
    rx = ",".join(f"{0.483 * n:.3f}" for n in range(14))
    options = f"--tx 0 --rx {rx} --variable {variable} --axes pulses*ranges,rx --pulses 16 --cell {cell}"
    (message,) = estimates(captures / "mountaintop" / "stap3001v1.mat", *options.split(), "--num-targets", 1)
    (target,) = message["targets"]
    assert (target["dod_deg"], target["doa_deg"]) == (None, pytest.approx(42, abs=1))


def test_infineons_folder_gives_the_reflectors_ranges_with_no_option(captures):
    entry, *_ = read_cpis(captures / "infineon" / "reflectors", load_profile())
    targets = step(None, to_cpi(entry.header, entry.samples))[1].targets
    for range_m, cone_deg in ((0.30, -30.8), (0.46, 17.5), (0.71, -6.2)):
        target = max((t for t in targets if abs(t.range_m - range_m) < 0.02), key=lambda t: t.power)
        assert np.degrees(np.arcsin(target.x_m / target.range_m)) == pytest.approx(cone_deg, abs=3)


def test_tis_own_settings_give_what_they_state(captures):
    folder = captures / "xwr1843"
    demo = load_profile(radar_config=str(folder / "demo.cfg"))
    bandwidth_hz = demo.slope_hz_per_s * demo.samples / demo.sample_rate_hz
    assert (demo.tx, 299_792_458 / (2 * bandwidth_hz)) == ((0,), pytest.approx(0.044, abs=0.0005))
    profile = load_profile("xwr1843", radar_config=str(folder / "room.mmwave.json"))
    headers = [entry.header for entry in read_cpis(folder / "room_Raw_0.bin", profile)]
    assert (len(headers), headers[0].shape, headers[0].tx) == (20, (512, 1, 3, 4), (1, 0, 2))


def test_the_cascades_reflector_comes_from_its_profile(captures):
    options = "--profile mmwcas --variable calibResult.Rx_fft --axes ranges,rx,tx --cell 399 --num-targets 1"
    (message,) = estimates(captures / "cascade" / "reflector.mat", *options.split())
    assert message["targets"][0]["doa_deg"] == pytest.approx(-1.2, abs=0.5)
