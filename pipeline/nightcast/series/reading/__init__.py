"""From a file, a folder, a sheet or a frame to one lazy table."""
