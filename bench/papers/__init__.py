"""The papers' own experiments on our benchmark, and the manual's page that compares them."""
