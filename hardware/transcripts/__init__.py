"""Reading the instruments' transcripts, taking a patient's data out of them, and playing them back to the drivers."""
