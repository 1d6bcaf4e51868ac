"""Pure computation: channel, plans, bounds, tracking and stage moves."""
