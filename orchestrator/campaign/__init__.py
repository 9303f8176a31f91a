"""The loop that joins the stages, and what it needs to survive failures."""
