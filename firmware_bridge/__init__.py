"""The real world: cflib link, position sources, pre-flight checks and readers of foreign logs."""
