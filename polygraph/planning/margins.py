"""The margins with which a chamber pressure is chosen. The recorded and the reacting patient both use them."""

# A tube that is meant to be open can pass this many times the breath's peak flow, and at least `LEAST_OPEN_LPS`. The
# chamber is then set `OPEN_SPARE_CMH2O` lower still, against the tube's scatter.
OPEN_HEADROOM = 1.5
LEAST_OPEN_LPS = 0.4
OPEN_SPARE_CMH2O = 1.0
# A tube that is meant to be shut has its closing pressure this far above the pressure on either side of it.
SEAL_CMH2O = 1.5
# A step of the setpoint is made at most this many times larger than needed, so that a slow chamber arrives in time.
MOST_OVERDRIVEN = 4.0
