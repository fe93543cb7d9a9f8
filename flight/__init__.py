"""Control laws, safety filter, flight loop, settings, flight log and verification."""
