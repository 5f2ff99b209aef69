"""From the runs of a device to a copy of it, judged against the original on the twin."""
