"""CRTP through cflib: sessions, setpoints, telemetry and the thrust scale of each release."""
