"""The sampler for a belief that is one number: the log odds of two states."""
