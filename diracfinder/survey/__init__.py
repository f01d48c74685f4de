"""One whole search of one model: the driver of the stages before it."""
