"""The reference back end: IPOPT in this process, with no C."""
