"""The forward problem: the UFL forms, their terms, and steady and transient simulations."""
