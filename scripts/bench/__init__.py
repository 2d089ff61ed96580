"""`make bench`: Redoubt beside Redis 8.2 and Valkey 9.1, in the same run."""
