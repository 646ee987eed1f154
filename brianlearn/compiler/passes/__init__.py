"""Ways to rewrite or to order a plan, mostly so that it runs faster."""
