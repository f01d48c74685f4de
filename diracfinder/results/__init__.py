"""Results: what `find` and `track` return, and how they read as text, HTML, JSON and CSV."""
