"""The hopping table, and the Bloch Hamiltonian with its derivatives, bands and zone."""
