"""What runs on the drone, written from the documented behaviour of the firmware."""
