"""Capacitated p-median siting (Breda and Mestria 2020): which demand points become substations."""
