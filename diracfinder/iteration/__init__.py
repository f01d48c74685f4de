"""The iteration of Berkolaiko and Parulekar, on any family of Hermitian matrices."""
