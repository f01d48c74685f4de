"""Gauss-Newton, deflation, minimisation and continuation, on any family of Hermitian matrices."""
