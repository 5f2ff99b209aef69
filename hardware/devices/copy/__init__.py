"""``copy:file=FILE.json``: a virtual device that runs rules which were fitted to another device's runs."""
