"""Users' files. `reading` and `writing` are the way in; each format has a module or a folder."""
