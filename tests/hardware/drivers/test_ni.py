"""The real nidaqmx classes run in these tests, against the emulator's gRPC server."""

import time
from types import SimpleNamespace

import grpc
import numpy as np
import pytest
from google.protobuf.text_format import MessageToString
from nidaqmx.errors import DaqNotFoundError

from hardware.drivers.acquisition import NiAcquisition
from hardware.drivers.analog import AnalogChamber
from hardware.drivers.daqmx import Daqmx, grpc_channel
from hardware.drivers.settings import AcquisitionSettings, ChamberSettings
from hardware.emulator.faults import Fault
from hardware.errors import RigError, SetupError
from hardware.protocols import Limits
from tests.builders import small_schedule
from tests.hardware.emulator.served import drivers_of, let_pass, playing, record, served


class Tap(grpc.UnaryUnaryClientInterceptor):
    """Writes down each call but those that nidaqmx makes for its own book-keeping."""

    def __init__(self, emulator):
        self.calls = []
        self.daqmx = Daqmx(grpc.intercept_channel(grpc_channel(f"127.0.0.1:{emulator.ports['cards']}", 10), self))

    def intercept_unary_unary(self, continuation, details, request):
        name = details.method.rsplit("/")[-1]
        if not name.startswith(("GetSystemInfo", "GetTaskAttribute")):
            text = MessageToString(request, as_one_line=True)
            for noise in ('task { name: "apap-bench-', '" }', '"', "_raw", ":"):
                text = text.replace(noise, "")
            self.calls.append(f"{name} {text}")
        return continuation(details, request)


def test_the_counter_is_latched_by_the_inputs_clock_and_started_first(tmp_path):
    chamber = {"channel": "ai2", "gain": 5, "range_v": 5, "terminals": "RSE"}
    with served(tmp_path) as (emulator, _):
        tap = Tap(emulator)
        card = NiAcquisition(tap.daqmx, AcquisitionSettings(chamber=chamber, buffer_s=3))
        card.start()
        assert card.read().first == 0
        card.stop()
    volts = "min_val -10.0 max_val 10.0 units 10348"
    reads = [call for call in tap.calls if "Read" in call]
    assert [call for call in tap.calls if call not in reads] == [
        "CreateTask session_name apap-bench-Dev1-triggers",
        "CreateCICountEdgesChan Dev1-triggers counter Dev1/ctr0 edge 10280 count_direction 10128",
        "SetChanAttributeString Dev1-triggers channel Dev1/ctr0 attribute 6343 value /Dev1/PFI0",
        "SetChanAttributeDouble Dev1-triggers channel Dev1/ctr0 attribute 8695 value 6.425e-06",
        "SetChanAttributeBool Dev1-triggers channel Dev1/ctr0 attribute 8694 value true",
        "CfgSampClkTiming Dev1-triggers source /Dev1/ai/SampleClock rate 1000.0 active_edge 10280 sample_mode 10123 "
        "samps_per_chan 3000",
        "SetBufferAttributeUInt32 Dev1-triggers attribute 6252 value 3000",
        "SetChanAttributeBool Dev1-triggers channel Dev1/ctr0 attribute 8620 value true",
        "CreateTask session_name apap-bench-Dev1-inputs",
        f"CreateAIVoltageChan Dev1-inputs physical_channel Dev1/ai0 terminal_config 10106 {volts}",
        f"CreateAIVoltageChan Dev1-inputs physical_channel Dev1/ai1 terminal_config 10106 {volts}",
        f"CreateAIVoltageChan Dev1-inputs physical_channel Dev1/ai2 terminal_config 10083 {volts.replace('10.', '5.')}",
        "CfgSampClkTiming Dev1-inputs rate 1000.0 active_edge 10280 sample_mode 10123 samps_per_chan 3000",
        "SetBufferAttributeUInt32 Dev1-inputs attribute 6252 value 3000",
        "StartTask Dev1-triggers",
        "StartTask Dev1-inputs",
        "ClearTask Dev1-inputs",
        "ClearTask Dev1-triggers",
    ]
    assert reads[:2] == [
        "GetReadAttributeUInt32 Dev1-triggers attribute 4643",
        "ReadCounterU32Ex Dev1-triggers num_samps_per_chan 751 timeout 1.0 fill_mode 0 array_size_in_samps 751",
    ]
    assert reads[-1].startswith("ReadAnalogF64 Dev1-inputs")


def test_an_analog_regulator_gets_its_two_point_scale(tmp_path):
    with served(tmp_path) as (emulator, _):
        tap = Tap(emulator)
        chamber = AnalogChamber(tap.daqmx, ChamberSettings(controller="analog"), Limits(), lambda: 0.0)
        chamber.connect()
        chamber.set_pressure(-20)
        assert emulator.state["chamber_setpoint_cmh2o"] == -20
        chamber.vent()
        chamber.close()
    assert tap.calls == [
        "GetDeviceAttributeString device_name Dev2 attribute 1585",
        "CreateTask session_name apap-bench-Dev2-ao0",
        "CreateAOVoltageChan Dev2-ao0 physical_channel Dev2/ao0 max_val 10.0 units 10348",
        "WriteAnalogScalarF64 Dev2-ao0 auto_start true timeout 0.5 value 2.5",
        "WriteAnalogScalarF64 Dev2-ao0 auto_start true timeout 0.5 value 5.0",
        "ClearTask Dev2-ao0",
    ]


@pytest.mark.parametrize(("rate_hz", "terminal"), [(200, "PFI0"), (220, "PFI0"), (1000, "PFI0"), (220, "ai3")])
def test_each_trigger_has_its_sample_index(tmp_path, rate_hz, terminal):
    with served(tmp_path, overrides={"acquisition": {"rate_hz": rate_hz, "trigger_terminal": terminal}}) as (_, made):
        made.acquisition.start()
        made.lung.load(small_schedule(6, ttot_s=3.35))
        made.acquisition.read()
        made.lung.start()
        rows, triggers = record(made.acquisition, 40)
    assert np.diff(triggers) == pytest.approx([3.35] * 5, abs=1 / rate_hz)
    assert np.median(rows[-20:], axis=0) == pytest.approx([0, 4, 0], abs=0.02)


def test_an_overflow_leaves_a_hole_of_its_own_length(tmp_path):
    with served(tmp_path, faults=[Fault("overflow", breath=3)]) as (_, made):
        card, began = playing(made, small_schedule(8)), time.monotonic()
        rows, triggers = record(card, 36)
        took_s = time.monotonic() - began
    assert np.isnan(rows[8 * 20 + 5]).all()
    assert not np.isnan(rows[-200:]).any()
    # The card stalls for 0.5 s. Any other time that the computer takes may be counted into the hole too.
    assert 27.9 < triggers[-1] - triggers[0] < 28 + took_s - 0.5


def test_a_client_that_falls_behind_real_time_overflows_the_buffer(tmp_path):
    with served(tmp_path, speed=1, overrides={"acquisition": {"buffer_s": 2, "restarts": 0}}) as (emulator, made):
        made.acquisition.start()
        let_pass(emulator, 2.1)
        with pytest.raises(RigError, match=r"buffer overflowed .*-200279.* 0 restarts used up"):
            made.acquisition.read()


def test_a_client_that_falls_behind_is_told_how_much_it_has_yet_to_read(tmp_path):
    with served(tmp_path, speed=1, overrides={"acquisition": {"rate_hz": 20_000}}) as (emulator, made):
        made.acquisition.start()
        let_pass(emulator, 2.3)
        block = made.acquisition.read()
    assert (len(block.samples), block.backlog_s > 0.2) == (40, True)


def test_an_unplugged_card_is_named_and_can_still_be_stopped(tmp_path):
    with served(tmp_path, faults=[Fault("card-unplugged", breath=2)]) as (_, made):
        with pytest.raises(RigError, match="Dev1 failed: it was unplugged"):
            record(playing(made, small_schedule(4)), 16)
        made.acquisition.stop()


def test_a_card_in_use_is_refused_and_an_abandoned_one_is_taken_over(tmp_path, monkeypatch):
    with served(tmp_path) as (emulator, made), drivers_of(emulator) as second:
        blocks = []
        made.acquisition.start()
        with monkeypatch.context() as meanwhile, pytest.raises(SetupError, match="another run"):
            reading = SimpleNamespace(sleep=lambda _: blocks.append(made.acquisition.read()))
            meanwhile.setattr("hardware.drivers.daqmx.time", reading)
            second.acquisition.connect()
        second.acquisition.stop()
        assert made.acquisition.read().first == len(blocks[0].samples) > 0
        second.acquisition.start()
        assert second.acquisition.read().first == 0


def test_a_missing_ni_driver_is_said_plainly(monkeypatch):
    def missing():
        raise DaqNotFoundError("not found")

    monkeypatch.setattr("nidaqmx.system.System.local", missing)
    with pytest.raises(SetupError, match="NI-DAQmx, which is not installed"):
        NiAcquisition(Daqmx(), AcquisitionSettings()).connect()
