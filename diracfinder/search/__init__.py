"""The zone search: where, in each gap, the bands touch or come closest."""
