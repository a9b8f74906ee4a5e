"""A lab's measurements: reading them, holding a sweep against them, and fitting the model to them."""
