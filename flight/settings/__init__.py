"""Scenario and vehicle settings: one module per group of tables, and their loader."""
