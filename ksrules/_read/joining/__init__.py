"""How tables meet. Takes the tables as read; gives them aligned, classified and prepared."""
