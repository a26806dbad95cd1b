"""The facts about a whole panel: its calendar, its series and their extents."""
