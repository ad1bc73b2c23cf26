"""The cheapest works with which a network also survives its outages.

For given switch positions, `planner` finds them by a mixed-integer programme that is linearised at the last plan.
`layouts` moves the open points.
"""
