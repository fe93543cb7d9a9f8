"""The decision part of a tick: a deterministic function of its recorded inputs."""
