"""The closed form of a perfect integrator in a static world, between straight thresholds."""
