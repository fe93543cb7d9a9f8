"""Ways round obstacles and other drones, and the checks of a mission before take-off."""
