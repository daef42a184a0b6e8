"""Parts as classes with settings: finding a user's own by name, saving it, and noticing that its code has changed."""
