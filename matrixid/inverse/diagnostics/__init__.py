"""What the data cannot tell: checks, warnings, residuals and cross-validation."""
