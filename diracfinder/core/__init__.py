"""What every layer uses: the hopping table, checks and limits on input, and safe file writes."""
