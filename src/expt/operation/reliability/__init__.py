"""How often and how long customers are off, when branches fail one at a time.

A fault trips the nearest breaker or fuse towards the source, which interrupts all below it. The faulted zone is all
that the branch reaches without passing a device. What a source can reach around that zone is fed again after the
switching time, and the rest waits for the repair (Allan et al. 1991).
"""
