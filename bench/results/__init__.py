"""The manual's page of results, and the one run that it is made from."""
