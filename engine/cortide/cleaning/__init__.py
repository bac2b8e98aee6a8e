"""Find bad channels, blinks and artefacts, from the data alone."""
