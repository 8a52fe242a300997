"""The sampler for a world of N states."""
