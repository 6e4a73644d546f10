"""The runtime: random streams, compiled blocks of paths, threads, devices and moments. Users call none of it."""
