"""Real projects, which must pass their own test suites once laneway has optimized them."""
