"""Quadrille beside its peers, in one run."""
