"""The commands beside a run. Each is a module here, with a ``main``."""

#: By name: the arguments, and what it does.
COMMANDS = {
    "dashboard": ("[STORE]", "show the logged runs in a browser"),
    "status": ("FOLDER", "say how a run is doing"),
    "report": ("FOLDER", "write report.html for a run"),
    "check-gpu": ("", "compare this machine's card with its CPU"),
}
