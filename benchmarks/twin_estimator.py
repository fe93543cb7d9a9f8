"""The twin beside the flights that cfsafe 73a964e made on Bitcraze's firmware 2026.08.

The firmware's figures hold for that controller only. docs/twin.md says how to run this with it.
"""

import numpy as np

from flight.settings.loading import load_scenario, with_overrides
from sim.rehearsal import rehearse
from sim.tuning.trials import draw, overrides

NO_BIAS = "twin.position_bias=0"  # the firmware's room was perfect
MOCAP = "position.source=mocap"


def fly(kind, seed, *changes):
    scenario = load_scenario("sphere")
    return rehearse(with_overrides(scenario, [*overrides(scenario, draw(kind, seed)), *changes]), seed)


def errors(flown):
    """Of the onboard position (mm), velocity (m/s), tilt and yaw (°), at each step in the air."""
    rows = flown.truth[flown.truth[:, 3] > 0.05]
    error = rows[:, 10:] - rows[:, 1:10]
    angles = np.degrees((error[:, 6:] + np.pi) % (2 * np.pi) - np.pi)
    parts = 1e3 * error[:, :3], error[:, 3:6], angles[:, :2], angles[:, 2:]
    return np.column_stack([np.linalg.norm(part, axis=1) for part in parts])


def tally(name, flights, firmware):
    clearances = np.array([flown.min_clearance for flown in flights])
    found = f"{(clearances <= 0).sum()} of {len(flights)} violate, least {100 * clearances.min():.1f} cm"
    print(f"{name}: {found} (firmware: {firmware})")


def lighthouse():
    ordinary = [fly(kind, seed, NO_BIAS) for kind in ("mission", "ram") for seed in range(50)]
    hostile = [fly("random", seed, NO_BIAS) for seed in range(50, 100)]
    tally("Lighthouse, mission and ram", ordinary, "0 of 100, 1.2 cm")
    tally("Lighthouse, random", hostile, "5 of 50, -4.3 cm")
    each = [errors(flown) for flown in ordinary + hostile]
    median = np.median([np.sqrt(np.square(rows).mean(axis=0)) for rows in each], axis=0)
    worst = np.max([rows.max(axis=0) for rows in each], axis=0)
    firmware = {"position, mm": "6, 56", "velocity, m/s": "0.04, 0.37", "tilt, °": "2.1, 12", "yaw, °": "1.1, 25"}
    for (name, theirs), typical, most in zip(firmware.items(), median, worst, strict=True):
        print(f"{name}: median RMS {typical:.2g}, worst {most:.3g} (firmware: {theirs})")


def occlusions():
    for duration, firmware in ((0.3, "0, 2.5 cm; 4 cm"), (0.5, "0, 2.1 cm; 8 cm"), (1.0, "2, -8.5 cm; 26 cm")):
        faults = [f'fault=[{{kind="position_lost", at={4.2 + 0.3 * i:.1f}, duration={duration}}}]' for i in range(6)]
        flights = [fly("ram", seed, NO_BIAS, fault) for seed, fault in enumerate(faults)]
        drift = max(errors(flown)[:, 0].max() for flown in flights) / 10
        tally(f"ram, hidden for {duration} s, estimate up to {drift:.0f} cm off", flights, firmware)


def mocap():
    flights = [
        fly(kind, seed, MOCAP) for kind, n in (("mission", 15), ("ram", 15), ("random", 50)) for seed in range(n)
    ]
    tally("mocap", flights, "0 of 80, 2.4 cm")
    stop = '{kind="emergency_stop", at=60}'  # a flight that circles would never end
    for seed, degrees in enumerate((90, 90, 90, -90, -90, -90, 180, 180, 40, 45)):
        flown = fly("mission", seed, MOCAP, f'fault=[{{kind="mocap_body_yaw", value={degrees}}}, {stop}]')
        fastest = np.linalg.norm(flown.truth[:, 4:7], axis=1).max()
        print(
            f"body {degrees}° off the nose: {flown.outcome.end_reason} after {flown.truth[-1, 0]:.0f} s, clearance"
            f" {flown.min_clearance:.2f} m, up to {fastest:.1f} m/s"
            f" (firmware: {'crashes' if abs(degrees) > 45 else 'stalls, then circles'})"
        )


def room():
    means = [errors(fly("mission", seed, "twin.position_bias=0.015"))[:, 0].mean() for seed in range(30)]
    print(f"default bias: mean error {np.mean(means):.1f} mm, {min(means):.1f} to {max(means):.1f} by flight")


if __name__ == "__main__":
    lighthouse()
    occlusions()
    mocap()
    room()
