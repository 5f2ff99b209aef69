format_version: 1
description: The first sleep cycle of a night with moderate obstructive sleep apnea, worse in REM. 2 h, AHI 22.
seed: 1
night:
  events_per_hour:
    {obstructive_apnea: 11, mixed_apnea: 1, central_apnea: 1.5, obstructive_hypopnea: 6, central_hypopnea: 1}
  snoring: 0.2
  flow_limitation: 0.15
  phases:
    - {minutes: 80}
    - minutes: 25
      stage: rem
      events_per_hour: {obstructive_apnea: 21, obstructive_hypopnea: 10}
      event_duration_s: [14, 50]
    - {minutes: 15}
