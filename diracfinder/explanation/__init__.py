"""Why a touching is there, its local model, and the invariants of an open gap."""
