"""Classification: what each thing that the search found is, and how sure that is."""
