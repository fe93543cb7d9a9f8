"""Reads the text and CSV files that people saved. It knows nothing of flight."""
