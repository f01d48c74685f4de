"""`Model`, the one form that every source takes."""
