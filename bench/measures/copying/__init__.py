"""Fitting a copy's rules to the runs of a device."""
