"""One product in a warehouse and its shops: what is sent today, and what is bought."""
