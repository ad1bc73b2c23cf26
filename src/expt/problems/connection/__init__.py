"""Can this customer connect, where, and for how much?"""
