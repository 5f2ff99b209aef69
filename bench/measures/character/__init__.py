"""What a night of probes shows of a device."""
