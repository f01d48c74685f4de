"""The Bloch Hamiltonian: H(k), its derivatives, its bands and its Brillouin zone."""
