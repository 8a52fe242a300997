"""What is asked: worlds, observers, schedules and thresholds."""
