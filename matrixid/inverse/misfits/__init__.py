"""Misfits: how far the model is from the readings, with gradients and Gauss–Newton Hessians."""
