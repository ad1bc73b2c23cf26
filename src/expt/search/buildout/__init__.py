"""The search for a build-out in stages. Expansion and reconfiguration are its cases with one stage."""
