"""Which differences between two descriptions would break a program."""


def breaks(released, today, where=""):
    """All that is gone, changed or newly required. What is added and optional breaks nothing."""
    found = []
    for name, before in released.items():
        place = f"{where}/{name}"
        if name not in today:
            found.append(f"{place} is gone")
        elif name == "required":
            found += [f"{where} is now required"] if today[name] and not before else []
        elif name == "choices" and (before is None or today[name] is None):
            found += [f"{where} now has fewer choices"] if today[name] else []
        elif isinstance(before, dict) and isinstance(today[name], dict):
            found += breaks(before, today[name], place)
        elif before != today[name] and not _takes_more(name, before, today[name]):
            found.append(f"{place} was {before} and is {today[name]}")
    if where.endswith("/takes"):
        new = today.keys() - released.keys()
        found += [f"{where}/{name} is new and required" for name in new if today[name]["required"]]
    return found


def _takes_more(name, before, now):
    if name == "nargs":
        return (before, now) in {(None, "?"), ("+", "*")}
    return name in ("position", "default") and before is None
