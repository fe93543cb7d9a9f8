"""Take-off, the mission and the ways down, and the course through them."""
