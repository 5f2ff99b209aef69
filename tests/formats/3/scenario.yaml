format_version: 1
name: sample
description: A few minutes of a reacting patient.
seed: 3
night:
  rate_per_min: 15
  pattern: regular
  phases:
    - {minutes: 1}
    - {minutes: 2, events_per_hour: {obstructive_apnea: 60}, event_duration_s: [15, 15]}
patient:
  pcrit_cmh2o: 3
  loop_gain: 0.5
leaks:
  - {onset_s: 20, duration_s: 10, flow_lps: 0.3}
