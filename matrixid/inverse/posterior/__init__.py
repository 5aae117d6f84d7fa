"""How sure the result is: the posterior covariance, and the errors of mesh and model."""
