"""The sampler for a continuum of states."""
