"""Oracles: the expand phase of PSRO."""
