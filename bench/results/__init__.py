"""The manual's page of results, and the runs that it is made from."""
