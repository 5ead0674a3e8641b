"""The bare transport problem: any totals, one vector V, capacities and partial transport."""
