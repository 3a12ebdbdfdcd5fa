"""Spending the allowance where it saves most: plans that pay a price for their losses."""
