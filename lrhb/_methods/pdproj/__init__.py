"""The projected-search primal-dual interior method."""
