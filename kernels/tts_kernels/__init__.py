"""The hot loops of tts_torch: one interface, one folder for each back end. All of it is internal."""
