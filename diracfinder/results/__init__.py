"""What `find`, `track` and `phases` return, as text, HTML, JSON, CSV and HDF5."""
