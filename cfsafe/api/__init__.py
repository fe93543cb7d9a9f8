"""What a program calls: flying, rehearsing, guarding, verifying, tuning and reporting."""
