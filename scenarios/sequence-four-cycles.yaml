format_version: 1
description: Four sleep cycles with every type of event, in which deep sleep shrinks and REM grows. 5.75 h, AHI 35.
seed: 17
sequence: true
plan:
  flow_limitation: collapse
night:
  variability: 0.6
  pattern: regular
  # Light sleep, which is what a phase holds unless it says otherwise.
  events_per_hour:
    {obstructive_apnea: 22, obstructive_hypopnea: 14, mixed_apnea: 1, central_apnea: 4, central_hypopnea: 1}
  snoring: 0.2
  flow_limitation: 0.2
  phases:
    - &awake {minutes: 15, stage: awake, events_per_hour: {}, snoring: 0, flow_limitation: 0, movements_per_hour: 12}
    - {minutes: 40}
    - &deep {minutes: 30, events_per_hour: {obstructive_hypopnea: 8}, snoring: 0.7, flow_limitation: 0.6}
    - &rem
      minutes: 10
      stage: rem
      events_per_hour: {obstructive_apnea: 36, obstructive_hypopnea: 12}
      event_duration_s: [15, 50]
    - {minutes: 45}
    - {<<: *deep, minutes: 20}
    - {<<: *rem, minutes: 18}
    - {minutes: 50}
    - {<<: *deep, minutes: 10}
    - {<<: *rem, minutes: 22}
    - {minutes: 52}
    - {<<: *rem, minutes: 28}
    - {<<: *awake, minutes: 5}
