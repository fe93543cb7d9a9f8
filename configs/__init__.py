"""The scenarios and vehicles that come with cfsafe."""
