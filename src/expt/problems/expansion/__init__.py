"""Routes, conductors and substations for a radial network (Pádua et al. 2015, Rocha et al. 2012)."""
