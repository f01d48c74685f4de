"""Adapters: files and other libraries' objects, turned into one plain `HoppingTable`."""
