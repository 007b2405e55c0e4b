"""Limits of a queue that is made faster or larger: fluid, diffusion, acceleration."""
