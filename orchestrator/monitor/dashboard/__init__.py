"""A live page: `server` guards and routes; `feed`, `detail` and `pictures` read the campaign for it."""
