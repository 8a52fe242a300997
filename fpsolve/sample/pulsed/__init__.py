"""Trials of a scalar belief whose evidence comes in pulses, run from event to event."""
