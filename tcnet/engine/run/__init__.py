"""Trials, the batches that they run in, and the processes that run them."""
