"""Attribution to the user's own factors."""
