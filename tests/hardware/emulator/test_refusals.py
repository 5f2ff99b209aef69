"""The emulator refuses what the real instruments refuse."""

import socket
from functools import partial

import pytest
from nidaqmx.constants import AcquisitionType, TerminalConfiguration
from nidaqmx.errors import DaqError

from hardware.drivers.daqmx import Daqmx, grpc_channel
from hardware.drivers.tai import Tai, TaiRefusal
from polygraph.calibration import LungModel
from tests.builders import small_schedule
from tests.hardware.emulator.served import playing, record, served

OPEN = 'oa id=COM1 path="C:\\ASL 3.6\\asl.exe"'
SELECT = "sf name=from00000 path=\\VARS\\apap-bench"


def code_of(emulator, *commands):
    """Send commands on a connection of their own, and return the last one's error code."""
    tai = Tai(partial(socket.create_connection, ("127.0.0.1", emulator.ports["lung"])), "", 10)
    try:
        for command in commands[:-1]:
            tai.ask(command)
        with pytest.raises(TaiRefusal) as refusal:
            tai.ask(commands[-1])
        return refusal.value.code
    finally:
        tai.close()


def replies(emulator, name, end, *lines, count):
    with socket.create_connection(("127.0.0.1", emulator.ports[name]), 10) as connection:
        connection.sendall("".join(line + end for line in lines).encode())
        with connection.makefile(newline=end) as answers:
            return [answers.readline().strip() for _ in range(count)]


def test_the_lung_refuses_wrong_commands_with_their_codes(tmp_path):
    with served(tmp_path) as (emulator, _):
        assert code_of(emulator, "tc SIM_STATUS=?") == 3
        assert code_of(emulator, OPEN, OPEN) == 3
        refused = {
            "zz": 2,
            "tc COLOUR=?": 4,
            "sf name=two words": 5,
            "sf path=\\VARS": 7,
            "sf name=absent": 14,
            "sf name=rig path=\\VARS\\..": 14,
            "rs name=data": 14,
            "tc SIM_STATUS=IDLE": 16,
            "bp P_PEAK=?": 99,
        }
        assert {command: code_of(emulator, command) for command in refused} == refused
        assert code_of(emulator, "sf name=emulator", "rs name=data") == 14


def test_the_lung_refuses_a_second_start_a_used_name_and_a_missing_model(tmp_path):
    with served(tmp_path, speed=1) as (emulator, made):
        made.lung.load(small_schedule(30))
        assert code_of(emulator, "rs name=data", "rs name=other") == 3
        assert code_of(emulator, "es", "rs name=data") == 13
        (emulator.folder / "vars" / "apap-bench" / "cycle00007.vr3").unlink()
        assert code_of(emulator, SELECT, "rs name=data ow=1") == 20


def test_the_lung_plays_the_files_and_halts_at_a_damaged_one(tmp_path):
    with served(tmp_path) as (emulator, made):
        card = playing(made, small_schedule(5))
        (emulator.folder / "vars" / "apap-bench" / "cycle00002.in").write_text("1,5\n")
        assert len(record(card, 20)[1]) == 2
        assert code_of(emulator, "tc SIM_STATUS=?") == 10


def test_the_piston_outlives_its_software_and_the_driver_still_stops_it(tmp_path):
    with served(tmp_path) as (emulator, made):
        playing(made, small_schedule(5))
        assert code_of(emulator, "ex", "es") == 3
        assert emulator.state["lung_running"]
        made.lung.stop()
        assert not emulator.state["lung_running"]


def test_the_alicat_ignores_other_units_and_setpoints_out_of_range(tmp_path):
    with served(tmp_path) as (emulator, _):
        answers = replies(emulator, "alicat", "\r", "BS9", "as5", "AS500", "AXYZ", count=3)
        assert [answer.split()[-1] for answer in answers] == ["+05.00", "+05.00", "?"]
        assert emulator.state["chamber_setpoint_cmh2o"] == pytest.approx(5.0986)


def test_the_pace_queues_five_errors_and_does_not_move_until_control_is_on(tmp_path):
    with served(tmp_path) as (emulator, _):
        lines = [":SOUR:PRES 5", ":UNIT:PRES CMH2O", *[":NONE 1"] * 4, ":SOUR:PRES 0.01", *[":SYST:ERR?"] * 6]
        codes = [answer.split()[1] for answer in replies(emulator, "pace", "\n", *lines, count=6)]
        assert codes == ["-222,", "-102,", "-113,", "-113,", "-350,", "0,"]
        assert emulator.state["chamber_setpoint_cmh2o"] == 0
        assert replies(emulator, "pace", "\n", ":OUTP:STAT 1", ":OUTP:STAT?", count=1) == [":OUTP:STAT 1"]
        assert emulator.state["chamber_setpoint_cmh2o"] == pytest.approx(10.197, abs=0.001)


def test_the_cards_refuse_what_they_lack_and_what_is_reserved(tmp_path):
    def clocked(task, rate_hz):
        task.ai_channels.add_ai_voltage_chan("Dev1/ai3")
        task.timing.cfg_samp_clk_timing(rate_hz, sample_mode=AcquisitionType.CONTINUOUS)
        task.start()

    refused = [
        (-200170, lambda task: task.ao_channels.add_ao_voltage_chan("Dev1/ao0")),
        (-200170, lambda task: task.ai_channels.add_ai_voltage_chan("Dev1/ai16")),
        (-200170, lambda task: task.ci_channels.add_ci_count_edges_chan("Dev1/ctr2")),
        (-200220, lambda task: task.ai_channels.add_ai_voltage_chan("Dev7/ai0")),
        (-200077, lambda task: task.ai_channels.add_ai_voltage_chan("Dev1/ai0", max_val=12)),
        (-200077, lambda task: task.ai_channels.add_ai_voltage_chan("Dev1/ai9", "", TerminalConfiguration.DIFF)),
        (-200077, partial(clocked, rate_hz=300_000)),
        (-50103, partial(clocked, rate_hz=1000)),
    ]
    with served(tmp_path) as (emulator, made), grpc_channel(f"127.0.0.1:{emulator.ports['cards']}", 10) as channel:
        made.acquisition.start()
        for code, attempt in refused:
            with Daqmx(channel).new_task("other") as task, pytest.raises(DaqError) as refusal:
                attempt(task)
            assert refusal.value.error_code == code


def test_the_lung_takes_a_live_change_only_in_interactive_mode_and_within_range(tmp_path):
    with served(tmp_path) as (emulator, made):
        made.lung.load_rest(LungModel(), 60)
        assert code_of(emulator, "im") == 3
        assert code_of(emulator, "rs name=data", "ic RATE=15") == 16
        refused = {"ic RATE=fast": 5, "ic RATE=0": 18, "ic INSP_RISETIME=70 INSP_HOLD=40": 18, "ic EFFORT=1": 4}
        assert {command: code_of(emulator, "im", command) for command in refused} == refused
        assert code_of(emulator, "ic RATE=15 INSP_PMUS=5", "sm", "ic RATE=15") == 16
