"""The words for what parts a branch from a bus, and for how a branch is built."""

UNSTATED = ""

NO_DEVICE = "none"
SWITCH = "switch"  # opened after a fault, to isolate it
FUSE = "fuse"
BREAKER = "breaker"
DEVICES = (NO_DEVICE, SWITCH, FUSE, BREAKER)  # from the one that does least
PROTECTIVE = (FUSE, BREAKER)  # these clear a fault by themselves

OVERHEAD = "overhead"
CABLE = "cable"

END_NAMES = ("from", "to")  # of a transformer, its high side and its low one
