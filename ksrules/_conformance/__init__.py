"""The checks behind `ksrules.testing`."""
