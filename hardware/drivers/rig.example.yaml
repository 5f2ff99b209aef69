# A rig file for an ASL 5000, a Starling resistor with a pressure controller, and an NI USB-6210.
# Copy it, change the lines marked SET, and run `apap-bench check --rig rig.yaml` until it passes.
# Paths are taken from this file's folder. Put Windows paths in single quotes.
# No driver has met hardware yet: a key marked UNSURE holds a guess that docs/rig.md says how to settle.

format_version: 1
kind: hardware                    # hardware, emulator or twin; every result says which
# calibration: calibration.json   # SET, once `apap-bench calibrate` has written it

limits:                           # a schedule that exceeds these is refused before anything moves
  chamber_min_cmh2o: -20          # holds the tube open; below 0 it needs a vacuum supply
  chamber_max_cmh2o: 25
  mask_max_cmh2o: 30              # a run stops when the mask pressure passes this
  pmus_max_cmh2o: 80
  flow_max_lps: 4
  volume_max_l: 2.5               # for the residual volume, compliance times mask pressure, and the breath together
  residual_volume_l: 0.5          # as in the template
  device_max_cmh2o: 20            # the device's highest pressure, unless --device gives its pressure or max

lung_model:                       # what the ASL is set to; these are the paper's
  compliance_ml_per_cmh2o: 80
  resistance_cmh2o_per_lps: 7.25

watch:                            # how far the rig may stray before a run is stopped: see docs/safety.md
  trigger_tolerance_s: 0.25
  chamber_tolerance_cmh2o: 2
  drift_limit_cmh2o: 2            # the most that the chamber is corrected for the tube's drift; 0 turns that off

lung:
  plugin: null                    # a driver of your own, as module:Class; any of the three sections may name one
  options: {}                     # what that is made with: see docs/instruments.md
  host: 127.0.0.1                 # the Windows computer on which ASL_TAI.exe runs
  port: 6341
  identity: DEMO                  # SET: COM1 to COM8, or the serial number on Ethernet; DEMO moves no piston
  software: 'C:\Program Files (x86)\ASL Software 3.6\ASL5000_SW3.6.exe'   # as that computer sees it
  show_window: false              # true shows the software's window; one that you opened yourself must be closed first
  vars_directory: 'C:\Program Files (x86)\ASL Software 3.6\vars'          # SET: as THIS computer sees it
  template: template.vr3          # SET: a model saved by the ASL's editor, with its effort from a file
  interactive_template: null      # for a reacting patient: a parametric model saved by the editor, with no effort
  change_delay_breaths: 1         # UNSURE: a live change reaches this breath (0), the next (1) or the one after (2)
  folder: apap-bench              # made under vars_directory; a night puts about 180 MB in it
  profile_directory: null         # UNSURE: that folder as a model must name it; null is <ASLVarsDirectory>\folder
  inspiration_sign: negative      # UNSURE: the sign of an inspiratory effort in a profile
  profile_units_per_cmh2o: 1      # UNSURE: the profile's unit
  max_segments: 20000             # UNSURE: the most breaths in a script; the lung pauses between scripts
  status_field: SIM_STATUS        # UNSURE: which of SIM_STATUS and ASL_STATUS reads IDLE when stopped
  idle_status: IDLE               # UNSURE: and what it reads then; anything else counts as playing
  save_waveforms: false           # true also keeps the ASL's own recording
  timeout_s: 1.5                  # for a reply
  slow_reply_s: 20                # for a status or a live change, and for each command of a stop
  start_timeout_s: 90             # for opening the software, and for loading and starting a script
  stop_timeout_s: 5               # for a stop to be confirmed; busy software gets 3 times slow_reply_s on top

chamber:
  plugin: null
  options: {}
  controller: alicat              # SET: alicat, pace or analog
  vented_cmh2o: 1                 # a vent counts once the measured pressure is this near to zero
  vent_timeout_s: 10              # and fails if it is not by then

  # alicat and pace
  resource: TCPIP0::127.0.0.1::5025::SOCKET   # SET: a VISA name; COM3 is ASRL3::INSTR
  visa_library: '@py'             # PyVISA-py; '' is the VISA library installed on this computer
  baud_rate: null                 # null is 19200 for an Alicat and 9600 for a PACE
  line_end: null                  # CR or LF; null is CR for an Alicat and LF for a PACE
  timeout_s: 0.5
  attempts: 3                     # for each command, before the run fails

  # alicat
  unit_id: A
  unit: psi                       # SET: cmH2O, mbar, inH2O or psi, as on its display; it must be a gauge unit
  watchdog_s: null                # the time of its watchdog, if you have switched that on: see docs/safety.md

  # pace, which is switched to mbar
  module: 1
  switch_timeout_s: 5             # for it to leave a vent and take control

  # analog: a regulator with a voltage input. A USB-6210 has no analog output; a USB-6211 has two.
  output: Dev2/ao0
  volts: [0, 10]
  pressures_cmh2o: [-40, 40]      # at those two voltages

acquisition:
  plugin: null
  options: {}
  device: Dev1                    # its name in NI MAX
  chassis: null                   # CompactDAQ only: the chassis, unless the module is named after it, as cDAQ1Mod1 is
  grpc_address: null              # HOST:PORT of an NI gRPC Device Server; null is this computer's NI-DAQmx
  rate_hz: 1000                   # a multiple of 20; the log is decimated to 20 Hz
  buffer_s: 30
  timeout_s: 1
  restarts: 3                     # in one run, after an overflow or a broken transfer

  # A sensor reads gain * (volts - zero_v). `check` tells you each zero_v.
  flow:
    channel: ai0
    gain: 0.5                     # SET: L/s per volt, with inspiration positive
    zero_v: 0
    range_v: 10                   # 0.2, 1, 5 or 10, either side of zero
    terminals: DIFF               # DIFF (ai0 against ai8, and so on), RSE or NRSE
    polynomial: [1]               # [a, b, c] turns the reading x into a x + b x^2 + c x^3
  pressure:                       # at the mask
    channel: ai1
    gain: 5                       # SET: cmH2O per volt
    zero_v: 0
  chamber:
    channel: ai2
    gain: 5                       # SET: cmH2O per volt
    zero_v: 0

  counter: ctr0
  trigger_terminal: PFI0          # the ASL's TTL output; PFI0 to PFI3 on a USB-6210, or an analog input such as ai3
  trigger_edge: rising            # UNSURE: rising or falling, whichever starts the pulse
  trigger_filter: 6.425us         # shorter pulses are ignored: 'off', 125ns, 6.425us or 2.56ms
  trigger_level_v: 1.5            # on an analog input only: the level that a pulse crosses
  trigger_wiring: RSE             # and that input's terminals
