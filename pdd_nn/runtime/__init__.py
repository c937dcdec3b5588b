"""How work runs on this machine. Nothing here knows of problems or optimizers.

- `threads.py`: `spread`, which shares whole pieces of work among threads, and the limits on torch and BLAS.
- `blocks.py`: working through a large matrix in blocks of rows that fit the cache.
- `kernels.py`: operations that NumPy does faster than torch on the CPU, or that a device lacks.
- `memory.py`: how much memory is free, and keeping the heap between generations.
- `launch.py`: starting a process cleanly, and ending it with the programs that it started.
- `processes.py`: the pool of worker processes, none of which outlives its parent.
- `prefetch.py`: work that a worker does before it is needed.
- `user_code.py`: telling a user's code from a library's, and sending it to another process.
- `seeding.py`: seeding and restoring the global random generators, for users' code.
"""
