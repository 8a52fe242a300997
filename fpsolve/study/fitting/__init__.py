"""Maximum-likelihood fits of a model to trials."""
