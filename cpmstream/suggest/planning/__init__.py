"""From the guesses about a frame to its monitors and the `[incidents]` table."""
