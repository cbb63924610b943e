"""Reads a job file, puts its tasks in order, and stores what they find."""
