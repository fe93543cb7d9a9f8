"""The twin against outputs of the real firmware."""

import csv
import struct

import numpy as np
import pytest

from cfsafe.flight.compiled import compiled
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.twin import Twin
from cfsafe.sim.twin.onboard.attitude import PIDS, run_pids, set_up_pids
from cfsafe.sim.twin.onboard.builds import HARDWARE
from cfsafe.sim.twin.onboard.power import POWER, compensate, duties, mix, motor_forces, set_up_power, smooth_voltage
from cfsafe.sim.twin.onboard.setpoints import IDLE
from cfsafe.sim.twin.onboard.supervisor import OnboardSupervisor, SupervisorState
from cfsafe.sim.twin.onboard.variables import log_variables, parameters
from tests.sim.twin.bench import hovering_twin, logged, new_record, setpoint, stream
from tests.support import fault


@pytest.fixture
def table(reference_data):
    """Reads a file of the firmware's recorded outputs, as a dict for each row."""

    def read(name):
        with (reference_data / "firmware-vectors" / name).open() as file:
            return list(csv.DictReader(file))

    return read


def numbers(row, *names):
    return tuple(float(row[name]) for name in names)


def power_stage(voltage):
    power = new_record(POWER)
    set_up_power(power, HARDWARE["plus"], voltage)
    return power


def test_every_stage_matches_the_firmware(table):
    with Twin(load_scenario()) as twin:
        commander = twin.drone.commander
    power = power_stage(4.2)
    pids = new_record(PIDS)
    set_up_pids(pids, brushless=False)
    thrust = 0.0
    outputs = (0, 0, 0)
    for tick, row in enumerate(table("open_loop.csv"), start=1):
        if tick % 10 == 1:
            commander.receive(setpoint(*numbers(row, "cmd_roll", "cmd_pitch", "cmd_yawrate", "cmd_thrust"))[1:], 0)
        assert commander.setpoint[:4] == pytest.approx(numbers(row, "sp_roll", "sp_pitch", "sp_yawrate", "sp_thrust"))
        sensed = numbers(row, "state_roll", "state_pitch", "state_yaw"), numbers(row, "gyro_x", "gyro_y", "gyro_z")
        if tick % 2 == 0:
            thrust = commander.setpoint.thrust
            outputs = compiled(run_pids)(pids, commander.setpoint, *sensed)
            if thrust:
                ours = [pids[loop]["rate_setpoint"] for loop in ("roll", "pitch", "yaw")]
                assert ours == pytest.approx(numbers(row, "rate_des_roll", "rate_des_pitch", "rate_des_yaw"), abs=0.02)
                assert pids["yaw_setpoint"] == pytest.approx(float(row["yaw_des"]), abs=0.02)
        elif not thrust:
            compiled(run_pids)(pids, IDLE, *sensed)
        assert outputs == pytest.approx(numbers(row, "ctl_roll", "ctl_pitch", "ctl_yaw"), abs=2)
        power["voltage"] = float(row["vbat"])
        smooth_voltage(power)
        requests = mix(thrust, outputs)
        stages = {"mix": requests, "comp": [compensate(power, r) for r in requests], "pwm": duties(power, requests)}
        for stage, values in stages.items():
            theirs = numbers(row, *(f"{stage}_m{i}" for i in range(1, 5)))
            assert values == pytest.approx(theirs, abs=4), (tick, stage)


def test_thrust_map_matches_the_firmware(table):
    for row in table("thrust_map.csv"):
        voltage, thrust, pwm, total = numbers(row, "vbat", "sp_thrust", "pwm", "total_thrust_n")
        assert duties(power_stage(voltage), (thrust,) * 4)[0] == pytest.approx(pwm, abs=4)
        assert sum(motor_forces(power_stage(voltage), (thrust,) * 4)) == pytest.approx(total, abs=1e-4)


@pytest.mark.parametrize("case", ["roll", "pitch", "yawrate", "roll_heading90", "pitch_heading90", "thrust"])
def test_steps_follow_the_firmware(table, case):
    rows = [row for row in table("step_responses.csv") if row["case"] == case and float(row["t"]) >= 0]
    plant = [
        "vehicle.mass=0.029",
        "vehicle.thrust_lag=0.05",
        "vehicle.drag=[0,0]",
        f"twin.yaw_deg={rows[0]['yaw']}",
    ]
    with hovering_twin(*plant) as twin:
        command = numbers(rows[0], "cmd_roll", "cmd_pitch", "cmd_yawrate", "cmd_thrust")
        truth = stream(twin, [command] * 200)
    theirs = np.array([numbers(row, "t", "roll", "pitch", "yaw", "vx", "vy", "vz") for row in rows])
    ours = np.column_stack([np.interp(theirs[:, 0], truth[:, 0], truth[:, i]) for i in (7, 8, 9, 4, 5, 6)])
    assert np.sqrt(np.square(np.degrees(ours[:, :3]) - theirs[:, 1:4]).mean(axis=0)).max() < 0.5
    assert ours[-1, 3:] - truth[0, 4:7] == pytest.approx(theirs[-1, 4:], abs=0.06)


def test_tilt_can_be_made_like_a_real_drone():
    with hovering_twin("twin.attitude_gain=0.8", "twin.attitude_lag=0.05", "twin.attitude_delay=0.08") as twin:
        truth = stream(twin, [(5, 0, 0, 42600)] * 100)[4::5]
    share = np.degrees(truth[:, 7]) / 5
    assert share[-30:].mean() == pytest.approx(0.8, abs=0.03)
    # The area between the step and its response is the lag plus the delay.
    assert 0.01 * (1 - share[:60] / 0.8).sum() + 0.005 == pytest.approx(0.13, abs=0.015)


def test_names_and_types_are_the_firmwares(table):
    letters = {"float": "f", "uint8_t": "B", "uint16_t": "H", "uint32_t": "I", "int8_t": "b", "int16_t": "h"}
    with Twin(load_scenario()) as twin:
        ours = {
            "sitl_log_toc.csv": log_variables(twin.drone),
            "sitl_param_toc.csv": parameters(load_scenario()),
        }
    for name, offered in ours.items():
        theirs = {f"{row['group']}.{row['name']}": row["type"] for row in table(name)}
        shared = offered.keys() & theirs.keys()
        assert len(shared) >= 10
        assert all(offered[key][0] == letters[theirs[key]] for key in shared)


def test_the_truth_has_every_step_once_however_it_is_taken():
    with Twin(load_scenario()) as twin:
        pieces = []
        for until in (0.0, 0.01, 0.013, 5.0):  # the last is longer than the kernel's buffer
            twin.advance(until)
            pieces.append(twin.take_truth())
        twin.advance(5.1)
        twin.drone.put_on_start()  # its estimator settles outside the twin's time
        pieces.append(twin.take_truth())
    assert [len(piece) for piece in pieces] == [0, 5, 1, 2494, 50]
    assert np.array_equal(np.concatenate(pieces)[:, 0], 0.002 * np.arange(1, 2551))


def test_silence_levels_out_then_locks():
    with hovering_twin() as twin:
        stream(twin, [(10, 0, 0, 42600)] * 50)
        silent_since = twin.time
        for seconds, state in [
            (0.45, SupervisorState.FLYING),
            (0.6, SupervisorState.LEVEL_OUT),
            (1.95, SupervisorState.LEVEL_OUT),
            (2.1, SupervisorState.LOCKED),
        ]:
            twin.advance(silent_since + seconds)
            assert twin.drone.supervisor.state is state
        assert abs(twin.take_truth()[-1, 7]) < 0.03


@pytest.mark.parametrize(("drag", "state"), [(0, SupervisorState.CRASHED), (1, SupervisorState.FLYING)])
def test_too_little_thrust_counts_as_a_tumble_unless_the_accelerometer_feels_drag(drag, state):
    with hovering_twin(f"twin.drag_scale={drag}") as twin:
        stream(twin, [(0, 0, 0, 15000)] * 160)
        assert twin.drone.supervisor.state is state
        assert not twin.drone.tumbled


def test_a_log_block_holds_26_bytes():
    with Twin(load_scenario()) as twin:
        for number, count in ((1, 6), (2, 7), (1, 1)):
            twin.transmit(bytes([0x5D, 6, number]) + struct.pack("<BH", 7, 1) * count)
        twin.advance(0.1)
        assert [packet[3] for _, packet in twin.receive()] == [0, 7, 17]


@pytest.mark.parametrize(("outage", "flows"), [(0.9, True), (1.1, False)])
def test_a_second_without_radio_deletes_the_log_blocks(outage, flows):
    with Twin(load_scenario("sphere", [fault("link_stall", at=0.5, duration=outage)])) as twin:
        twin.transmit(bytes([0x5D, 6, 1]) + struct.pack("<BH", 7, 1))
        twin.transmit(bytes([0x5D, 3, 1, 1]))
        stream(twin, [(0, 0, 0, 0)] * 30 + [(0, 0, 0, 20000)] * 200)
        assert any(packet[0] == 0x52 for _, packet in twin.receive()[-1:]) == flows


def test_replies_match_a_real_connection(table):
    """Tables and memories differ between drones, so only the replies that do not depend on them are compared."""
    kinds = ("link", "protocol", "log reset", "arming")
    rows = [row for row in table("sitl_connect_trace.csv") if row["kind"].startswith(kinds)]
    with Twin(load_scenario("sphere", ['twin.firmware="2023.11"'])) as twin:
        for request in (row["hex"] for row in rows if row["direction"] == "to_drone"):
            twin.transmit(bytes.fromhex(request))
        twin.transmit(b"\xfe\x00")  # the sink and the null packet get no reply
        twin.transmit(b"\xff")
        twin.advance(0.1)
        replies = [packet.hex() for _, packet in twin.receive()]
    assert len(replies) == 7
    assert replies == [row["hex"] for row in rows if row["direction"] == "from_drone"]


def supervisor_after(release, seconds, flying=False, upward_g=1.0, arms_itself=False):
    """A supervisor that was armed so long ago. After the first second, its accelerometer reads `upward_g`."""
    supervisor = OnboardSupervisor(arms_itself, release)
    supervisor.request_arming(True, 0.0)
    for step in range(1, round(25 * seconds) + 1):
        supervisor.thrust_at = step / 25 if flying else -100.0
        supervisor.step(step / 25, 0.0, (0.0, 0.0, 1.0 if step < 25 else upward_g))
    return supervisor


@pytest.mark.parametrize(
    ("release", "history", "state"),
    [
        ("2023.11", {"seconds": 2, "flying": True, "upward_g": -1}, SupervisorState.LOCKED),
        ("2024.10", {"seconds": 2, "flying": True, "upward_g": -1}, SupervisorState.CRASHED),
        ("2024.10", {"seconds": 31}, SupervisorState.READY),
        ("2025.02", {"seconds": 31}, SupervisorState.DISARMED),
        ("2026.04", {"seconds": 0.1}, SupervisorState.READY),
        ("2026.08", {"seconds": 0.1}, SupervisorState.ARMING),
    ],
)
def test_the_supervisor_of_each_release(release, history, state):
    supervisor = supervisor_after(release, **history)
    assert supervisor.state is state
    assert not supervisor.info & 0x10  # none of these counts as flying


def test_the_oldest_release_locks_when_disarmed_in_flight_and_never_arms_while_tumbled():
    flying = supervisor_after("2023.11", 2, flying=True)
    lying = supervisor_after("2023.11", 2, upward_g=-1)
    flying.request_arming(False, 2.0)
    assert flying.state is SupervisorState.LOCKED
    assert not lying.info & 0x01
    assert not lying.request_arming(True, 2.0)


def test_lighthouse_geometry_outlasts_an_occlusion():
    with Twin(load_scenario("sphere", [fault("position_lost")])) as twin:
        twin.advance(1.0)
        read = {name: reader() for name, (_, reader) in log_variables(twin.drone).items()}
    assert (read["lighthouse.bsActive"], read["lighthouse.bsGeoVal"]) == (0, 0b11)


def test_float_parameters_may_be_negative_and_packed_positions_are_not_misread():
    params = 'twin.params={"kalman.initialYaw"=-1.5, "stabilizer.estimator"=2}'
    with Twin(load_scenario("sphere", ["position.source=mocap", "twin.imperfection=0", params])) as twin:
        twin.transmit(b"\x6e\x08\x00" + struct.pack("<fff", 9, 9, 9))  # channel 2, for the drone with id 8
        twin.advance(0.1)
        assert logged(twin, "stateEstimate.x", "stateEstimate.y", "stateEstimate.z") == pytest.approx(
            (0, 0, 0), abs=0.02
        )
        assert logged(twin, "stateEstimate.yaw") == pytest.approx([np.degrees(-1.5)], abs=0.1)
