"""Which works in which year, under a yearly budget?"""
