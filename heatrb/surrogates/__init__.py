"""A cheap `Model` that stands in for a costly one, and its measured error."""
