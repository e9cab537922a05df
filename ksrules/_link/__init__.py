"""Takes each period's figures; gives reports, joined over time and added up by level."""
