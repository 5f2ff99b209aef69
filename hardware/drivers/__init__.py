"""Drivers for the real instruments. None of them has run on hardware yet."""

import logging

# Drivers warn of each fault that they get over. The player copies that into the run's log.
logging.getLogger(__name__).addHandler(logging.NullHandler())
