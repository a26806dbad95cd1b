"""Polynomials, autocorrelation, STL, unit-root tests, optimisers, and their compiler."""
