"""Which binary a simulation needs, the compiler that makes it, and the cache that keeps it."""
