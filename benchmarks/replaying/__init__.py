"""What `benchmarks.recordings` needs to make a recorded flight look like a live one."""
