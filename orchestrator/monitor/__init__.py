"""Views of a campaign. They read its directory alone, and never disturb it."""
