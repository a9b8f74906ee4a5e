"""A lab's measurements: reading them, and holding a sweep against them."""
